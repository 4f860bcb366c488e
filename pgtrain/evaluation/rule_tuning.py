"""Tune a baseline before it is scored, on streams apart from those that will score it.

A dataclass's numeric fields θ move by two-sided smoothed functionals, on common random numbers:

    d = Σ Δ · (G(θ + sΔ) − G(θ − sΔ)),   θ ← θ + s · d / (the norm of the differences)

Each field has its own scale s, which grows while d keeps its sign and shrinks when it turns. So fields need
no common unit, and may start far from their best.

With many numbers, the others' perturbations would drown each one's effect. So each is then perturbed alone,
and moves by its s towards the better side. Where the allowance is too small for that, a field's numbers move
together.
"""

import dataclasses
import logging
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.core.waiting import Phase
from pgtrain.env import Array, Rule
from pgtrain.evaluation import simulated
from pgtrain.evaluation.allowance import Room
from pgtrain.evaluation.intervals import Estimate
from pgtrain.evaluation.long_run import WARM_UP_IN_MIXING_TIMES
from pgtrain.rollout.episodes import EpisodePlayer
from pgtrain.rollout.query import BatchQuery
from pgtrain.rollout.rule_fields import numbers_in, numeric_fields, with_numbers
from pgtrain.rollout.rules import Heuristic, RandomPlay
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.rollout.sampling import visited_states
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.streams import Purpose

log = logging.getLogger(__name__)
ExactScore = Callable[[Rule], Estimate | None]
UPDATES, FEWEST_UPDATES, DIRECTIONS = 60, 12, 4
MOST_AT_ONCE, UPDATES_ONE_BY_ONE, SHORTEST_TRIAL, SHORTEST_PATH = 9, 24, 250, 40
STEPS_A_TRIAL, BATCHED_PATHS = 40_000, 256
FIRST_SCALE = 0.25
"""As a share of a field's first value."""
GROWTH, SHRINKING = 1.3, 0.7
POLISHING = 15
"""The last look at the neighbours takes this many times the steps of a trial."""
MOST_TO_POLISH, MOST_NUMBERS = 16, 2000
CLIMBING_STEPS, SCREENING_STEPS = 500_000, 30_000
"""A neighbour that is clearly behind after the second does not get the first."""
FINE = 100
MOST_ENTRY_CLIMBS = 4000
"""A step's cost grows with the state's entries, so a state of hundreds gets less tuning."""


def tuned(
    mdp: MDP, rule: Rule, exact_score: ExactScore, patience: int | None, room: Room, phase: Phase
) -> Rule:
    """`patience` is for episodes that may never end."""
    if isinstance(rule, Heuristic) and numeric_fields(rule.function):
        tuner = _Tuner(mdp, rule.in_tunable_form(), exact_score, patience, room)
        rule = Heuristic(rule.name, tuner.best(phase), mdp)
    return best_of_its_family(mdp, rule, patience)


def best_of_its_family(mdp: MDP, rule: Rule, patience: int | None = None) -> Rule:
    """Climb from a rule to its best neighbour, for as long as that gains."""

    @cache
    def score(rule: Rule, steps: int = CLIMBING_STEPS) -> Estimate:
        return simulated.estimate(mdp, rule, steps, 0, purpose=Purpose.CALIBRATION, patience=patience)

    def is_clearly_behind(other: Rule, leader: Rule) -> bool:
        behind, ahead = score(other, SCREENING_STEPS), score(leader, SCREENING_STEPS)
        return ahead.value - behind.value > 2 * (ahead.ci95_of_lead_over(behind) or np.inf)

    for _ in range(max(MOST_ENTRY_CLIMBS // len(mdp.start), 1)):
        if not (neighbours := rule.neighbours()):
            return rule
        is_quick = simulated.PATHS * WARM_UP_IN_MIXING_TIMES * mdp.mixing_steps <= SCREENING_STEPS
        if is_quick and not mdp.kpis.limits:
            leader = max((rule, *neighbours), key=lambda other: score(other, SCREENING_STEPS).value)
            neighbours = [other for other in neighbours if not is_clearly_behind(other, leader)]
        best = max((rule, *neighbours), key=lambda other: _merit(score(other), mdp))
        if best == rule:
            return rule
        rule = best
    log.warning(
        "warning: the baseline %s was still improving when its tuning was stopped.", type(rule).__name__
    )
    return rule


def tuned_fields(rule: Rule) -> dict[str, Any]:
    if isinstance(rule, Heuristic):
        return numeric_fields(rule.function)
    return numeric_fields(rule) if rule.neighbours() else {}


class _Tuner:
    def __init__(
        self, mdp: MDP, rule: Heuristic, exact_score: ExactScore, patience: int | None, room: Room
    ) -> None:
        self._exact_score = exact_score
        self._mdp, self._rule, self._first = mdp, rule, rule.function
        self._fields = numeric_fields(rule.function)
        parts = [np.array(numbers_in(value)) for value in self._fields.values()]
        self._start = np.concatenate(parts, dtype=float)
        if len(self._start) > MOST_NUMBERS:
            raise InputError(
                f"The fields of the baseline {rule.name} hold {len(self._start):,} numbers, and at most "
                f"{MOST_NUMBERS:,} can be tuned: make its constants class attributes."
            )
        self._whole = np.concatenate([np.full(len(part), part.dtype.kind == "i") for part in parts])
        self._one_by_one = len(self._start) > MOST_AT_ONCE
        self._updates = (UPDATES_ONE_BY_ONE if self._one_by_one else UPDATES) // (
            3 if rule.runs_as_python else 1
        )
        self._directions = np.eye(len(self._start))
        if 2 * len(self._start) * FEWEST_UPDATES * SHORTEST_TRIAL > room.steps and self._one_by_one:
            self._directions = np.repeat(np.eye(len(parts)), [*map(len, parts)], axis=1)
        self._thinning = max(len(self._directions) // DIRECTIONS, 1) if self._one_by_one else 1
        """More trials get fewer steps each, so that a long list costs no more than a short one."""
        usual = mdp.afford(STEPS_A_TRIAL // (50 if rule.runs_as_python else 1), 20)
        steps = max(usual // self._thinning, min(usual, SHORTEST_TRIAL))
        count = max((4 if rule.runs_as_python else 32) // self._thinning, 1)
        self._path_steps = steps // count
        if mdp.batch:  # Many paths take it no longer than a few.
            count = mdp.thinned(BATCHED_PATHS, 8)
        count = self._fit_into(room, count)
        self._steps = count * self._path_steps // (8 if mdp.batch else 1)
        paths = simulator_of(mdp, count, 0, Purpose.CALIBRATION)
        if mdp.objective.episodic:
            self._player = EpisodePlayer(rule, paths, patience=patience)
            self._rounds = self._steps / self._player.play(0).steps.sum()
        else:
            self._runner = PolicyRunner(rule, paths)
        states = visited_states(mdp, RandomPlay(), 0, 64)
        self._examples = BatchQuery(mdp).observe(states[:: len(states) // 8])[0]

    def _fit_into(self, room: Room, paths: int) -> int:
        """Give up paths, which it returns, then their length, and then updates. Polishing takes a third."""
        each = 3 * (len(self._directions) if self._one_by_one else DIRECTIONS)
        steps, in_a_row = (most / (each * self._updates) for most in room)
        paths = int(np.clip(steps / self._path_steps, min(paths, 8 if self._mdp.batch else 1), paths))
        length = min(steps / paths, in_a_row)
        self._path_steps = int(min(self._path_steps, max(length, SHORTEST_TRIAL // paths, SHORTEST_PATH)))
        share = min(length / self._path_steps, 1)
        self._updates = max(int(share * self._updates), min(self._updates, FEWEST_UPDATES))
        self._polishing = (
            each * self._updates / 3 / (POLISHING * self._thinning) if math.isfinite(steps) else np.inf
        )
        """The long scores that the room allows."""
        return paths

    def best(self, phase: Phase) -> Any:
        generator, theta = np.random.default_rng([0, Purpose.CALIBRATION]), self._start.copy()
        typical = np.abs(theta).max() or 4.0
        scales = np.maximum(FIRST_SCALE * np.where(theta == 0, typical, np.abs(theta)), self._whole)
        least, last, trail = np.where(self._whole, 0.7, scales / 30), np.zeros_like(theta), []
        for update in range(self._updates):
            phase.share = 0.7 * update / self._updates
            draws = (
                self._directions if self._one_by_one else generator.standard_normal((DIRECTIONS, len(theta)))
            )
            sides = np.array(
                [[self._score(theta + side * scales * draw, update) for side in (1, -1)] for draw in draws]
            )
            if self._mdp.kpis.limits:  # A fine would drown the rest, so each pair only casts a vote.
                sides = 1.0 * (sides > sides[:, ::-1])
            move = np.sign(_direction(sides, draws)) if self._one_by_one else _direction(sides, draws)
            if sides.min() == sides.max():  # A plateau: look further out.
                scales *= GROWTH
            theta = theta + scales * move
            scales = np.maximum(
                scales * np.select([move * last > 0, move * last < 0], [GROWTH, SHRINKING], 1), least
            )
            last = move
            trail.append(theta)
        settled = np.mean(trail[-len(trail) // 4 :], axis=0)
        return self._instance(self._polished([self._start, settled], least))

    def _polished(self, starts: list[Array], strides: Array) -> Array:
        """The better start, then single steps for as long as they gain. It never ends below the first."""
        scores: dict[bytes, float] = {}

        def score(theta: Array) -> float:
            if (key := theta.tobytes()) not in scores:
                scores[key] = self._score(theta, UPDATES, POLISHING * self._thinning)
            return scores[key]

        best = max((np.where(self._whole, start.round(), start) for start in starts), key=score)
        if len(best) > MOST_TO_POLISH:
            return best
        moves = np.diag(np.where(self._whole, 1.0, 2 * strides))
        for _ in range(max(self._mdp.by_cost(16, 4, self._rule) // len(best), 1)):
            if len(scores) >= self._polishing:
                break
            better = max([best, *best + moves, *best - moves], key=score)
            if better is best:
                break
            best = better
        for entry in np.flatnonzero(self._whole).tolist():
            best = _back_along_a_plateau(best, entry, self._start[entry], score)
        return best

    def _instance(self, theta: Array) -> Any:
        numbers = (
            round(number) if whole else float(f"{number:.7g}")
            for number, whole in zip(theta.tolist(), self._whole, strict=True)
        )
        return dataclasses.replace(self._first, **with_numbers(self._fields, numbers))

    def _score(self, theta: Array, streams: int, length: int = 1) -> float:
        """G, or −∞ for values that the rule itself refuses."""
        try:
            function = self._instance(theta)
            for observation in self._examples:
                self._rule.tried_on(function, observation)
            self._rule.become(function)
        except (InputError, ValueError, ArithmeticError, AssertionError):
            return -np.inf
        if length > 1 and (exact := self._exact_score(self._rule)):
            return _merit(exact, self._mdp)
        if self._mdp.objective.episodic:
            played = self._player.play_rounds(1000 * streams, int(np.clip(length * self._rounds, 1, 1000)))
            value, totals = np.mean([each.returns for each in played]), [each.kpis for each in played]
        else:
            self._runner.run_anew(streams, length * self._path_steps // 5)
            self._runner.simulator.take_kpis()
            outcomes = self._runner.run(length * self._path_steps)
            value = np.nan_to_num(
                outcomes.rewards.sum() / outcomes.durations.sum(), nan=-np.inf, neginf=-np.inf
            )
            totals = [self._runner.simulator.take_kpis()]
        return _merit(
            Estimate(float(value)).with_kpis(self._mdp.kpis, np.hstack(totals)), self._mdp, length > 1
        )


def _merit(found: Estimate, mdp: MDP, is_final: bool = True) -> float:
    """The objective, less a fine for missing a limit. In the end, any miss outweighs the objective."""
    if not (shortfall := found.shortfall(mdp.kpis, margin=1)):
        return found.value
    return found.value - (1 + abs(found.value)) * (FINE * shortfall + FINE * is_final)


def _back_along_a_plateau(theta: Array, entry: int, first: float, score: Callable[[Array], float]) -> Array:
    """Bring a whole field back towards its first value for as long as that changes nothing, by bisection."""
    towards = np.sign(first - theta[entry])
    beyond, trial = first + towards, theta[entry] + towards
    while abs(beyond - theta[entry]) > 1:
        moved = np.where(np.arange(len(theta)) == entry, trial, theta)
        theta, beyond = (moved, beyond) if score(moved) == score(theta) else (theta, trial)
        trial = (theta[entry] + beyond) // 2
    return theta


def _direction(sides: Array, draws: Array) -> Array:
    """A refused side counts as the worst that was seen, or as a little worse than that."""
    finite = sides[np.isfinite(sides)]
    if not len(finite):
        return np.zeros(draws.shape[1])
    contrasts = np.where(np.isfinite(sides), sides, finite.min() - (np.ptp(finite) or 1.0)) @ [1, -1]
    return np.asarray(contrasts @ draws / (math.hypot(*contrasts) * len(draws) ** 0.5 or 1.0))
