"""Tune a baseline before it is scored, on streams apart from those that will score it.

A dataclass's numeric fields θ move by two-sided smoothed functionals, on common random numbers:

    d = Σ Δ · (G(θ + sΔ) − G(θ − sΔ)),   θ ← θ + s · d / (the norm of the differences)

Each field has its own scale s, which grows while d keeps its sign and shrinks when it turns. So fields need
no common unit, and may start far from their best.

With many numbers, the others' perturbations would drown each one's effect. So each is then perturbed alone,
and moves by its s towards the better side. Where the allowance is too small for that, a field's numbers move
together.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, cast

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.core.waiting import Phase
from pgtrain.env import Array, Rule
from pgtrain.evaluation import simulated
from pgtrain.evaluation.allowance import ANY_ROOM, Room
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
MOST_TO_POLISH, FEWEST_POLISHED, MOST_NUMBERS = 16, 16, 2000
CLIMBING_STEPS, SCREENING_STEPS = 500_000, 30_000
"""A neighbour that is clearly behind after the second does not get the first."""
FINE = 100
OVERRUN = 4
"""Tuning each number alone is worth so many times the room."""
ONLY_BY_FIELD = (
    "warning: the rule %s has %s numbers, and this budget only lets those of each field move together, so "
    "its figure may be well below its best. Run with steps=0 to tune each alone, and put those in the model."
)
MOST_ENTRY_CLIMBS = 4000
"""A step's cost grows with the state's entries, so a state of hundreds gets less tuning."""


def tuned(
    mdp: MDP,
    rule: Rule,
    exact_score: ExactScore,
    patience: int | None = None,
    room: Room = ANY_ROOM,
    phase: Phase | None = None,
) -> Rule:
    """`patience` is for episodes that may never end."""
    if isinstance(rule, Heuristic) and numeric_fields(rule.function):
        tuner = _Tuner(mdp, rule.in_tunable_form(), exact_score, patience, room)
        rule = Heuristic(rule.name, tuner.best(phase or Phase(rule.name)), mdp)
    return best_of_its_family(mdp, rule, patience, room.part(1 / 20))


def best_of_its_family(mdp: MDP, rule: Rule, patience: int | None = None, room: Room = ANY_ROOM) -> Rule:
    """Climb from a rule to its best neighbour, for as long as that gains."""

    @cache
    def score(rule: Rule, steps: int = CLIMBING_STEPS) -> Estimate:
        return simulated.estimate(
            mdp, rule, steps, 0, purpose=Purpose.CALIBRATION, patience=patience, room=room
        )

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
        best = max((rule, *neighbours), key=lambda other: merit(score(other), mdp))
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


@dataclass(frozen=True)
class _Plan:
    updates: int
    directions: Array | int
    """A row for each group of numbers that is perturbed alone, or else how many are drawn at random."""
    paths: int
    path_steps: int
    """Of a trial."""
    polishing: int
    """The length of a last score, in trials."""
    most_polished: float = math.inf


def _plan_for(mdp: MDP, rule: Heuristic, sizes: list[int], room: Room) -> _Plan:
    """`sizes` are the fields'. Short of room, it gives up paths, their length, directions, then updates."""
    numbers, is_python = sum(sizes), rule.runs_as_python
    updates, directions, trials = UPDATES, cast(Array | int, DIRECTIONS), DIRECTIONS
    if numbers > MOST_AT_ONCE:
        least = 2 * numbers * FEWEST_UPDATES
        fits = (
            least * SHORTEST_TRIAL <= OVERRUN * room.steps
            and least * SHORTEST_PATH <= OVERRUN * room.in_a_row
        )
        if not fits:
            log.warning(ONLY_BY_FIELD, rule.name, numbers)
        rows = np.eye(numbers) if fits else np.repeat(np.eye(len(sizes)), sizes, axis=1)
        updates, directions, trials = UPDATES_ONE_BY_ONE, rows, len(rows)
    updates, thinning = updates // (3 if is_python else 1), max(trials // DIRECTIONS, 1)
    usual = mdp.afford(STEPS_A_TRIAL // (50 if is_python else 1), 20)
    paths = max((4 if is_python else 32) // thinning, 1)
    length = max(usual // thinning, min(usual, SHORTEST_TRIAL)) // paths
    if mdp.batch:  # Many paths take it no longer than a few.
        paths, length = mdp.thinned(BATCHED_PATHS, 8), length // (8 if mdp.objective.episodic else 1)

    steps, in_a_row = (most / (3 * trials * updates) for most in room)  # Polishing takes a third.
    if paths * length <= steps and length <= in_a_row:
        return _Plan(updates, directions, paths, length, POLISHING * thinning)
    paths = int(np.clip(steps / length, 8 if mdp.batch else 1, paths))
    allowed, shortest = min(steps / paths, in_a_row), 1 if mdp.objective.episodic else SHORTEST_PATH
    length = int(min(length, max(allowed, SHORTEST_TRIAL // paths, shortest)))
    if isinstance(directions, int) and allowed < length:
        directions = min(directions, numbers)
        allowed *= trials / directions
    updates = int(np.clip(updates * allowed / length, min(updates, FEWEST_UPDATES), updates))
    return _Plan(updates, directions, paths, length, POLISHING * thinning, FEWEST_POLISHED)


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
        self._plan = plan = _plan_for(mdp, rule, [*map(len, parts)], room)
        paths = simulator_of(mdp, plan.paths, 0, Purpose.CALIBRATION)
        if mdp.objective.episodic:
            self._player = EpisodePlayer(rule, paths, patience=patience)
            self._rounds = plan.paths * plan.path_steps / self._player.play(0).steps.sum()
        else:
            self._runner = PolicyRunner(rule, paths)
        states = visited_states(mdp, RandomPlay(), 0, 64)
        self._examples = BatchQuery(mdp).observe(states[:: len(states) // 8])[0]

    def best(self, phase: Phase) -> Any:
        generator, theta = np.random.default_rng([0, Purpose.CALIBRATION]), self._start.copy()
        typical = np.abs(theta).max() or 4.0
        scales = np.maximum(FIRST_SCALE * np.where(theta == 0, typical, np.abs(theta)), self._whole)
        least, last, trail = np.where(self._whole, 0.7, scales / 30), np.zeros_like(theta), []
        plan, is_random = self._plan, isinstance(self._plan.directions, int)
        for update in range(plan.updates):
            phase.share = 0.7 * update / plan.updates
            draws: Any = plan.directions
            draws = generator.standard_normal((draws, len(theta))) if is_random else draws
            sides = np.array(
                [[self._score(theta + side * scales * draw, update) for side in (1, -1)] for draw in draws]
            )
            if self._mdp.kpis.limits:  # A fine would drown the rest, so each pair only casts a vote.
                sides = 1.0 * (sides > sides[:, ::-1])
            move = _direction(sides, draws) if is_random else np.sign(_direction(sides, draws))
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
                scores[key] = self._score(theta, UPDATES, self._plan.polishing)
            return scores[key]

        best = max((np.where(self._whole, start.round(), start) for start in starts), key=score)
        if len(best) > MOST_TO_POLISH:
            return best
        moves = np.diag(np.where(self._whole, 1.0, 2 * strides))
        for _ in range(max(self._mdp.by_cost(16, 4, self._rule) // len(best), 1)):
            if len(scores) >= self._plan.most_polished:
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
        return replace(self._first, **with_numbers(self._fields, numbers))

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
            return merit(exact, self._mdp)
        if self._mdp.objective.episodic:
            played = self._player.play_rounds(1000 * streams, int(np.clip(length * self._rounds, 1, 1000)))
            value, totals = np.mean([each.returns for each in played]), [each.kpis for each in played]
        else:
            self._runner.run_anew(streams, length * self._plan.path_steps // 5)
            self._runner.simulator.take_kpis()
            outcomes = self._runner.run(length * self._plan.path_steps)
            value = np.nan_to_num(
                outcomes.rewards.sum() / outcomes.durations.sum(), nan=-np.inf, neginf=-np.inf
            )
            totals = [self._runner.simulator.take_kpis()]
        return merit(
            Estimate(float(value)).with_kpis(self._mdp.kpis, np.hstack(totals)), self._mdp, length > 1
        )


def merit(found: Estimate, mdp: MDP, is_final: bool = True) -> float:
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
