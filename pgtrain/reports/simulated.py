"""Score policies by simulation. Every policy meets the same streams of events."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np

from pgtrain.env import Rule
from pgtrain.policy import Policy
from pgtrain.reports.intervals import Estimate, linearised_ratios, mean_of
from pgtrain.simulation.mdp import MDP
from pgtrain.simulation.paths import Paths
from pgtrain.simulation.runner import PolicyRunner
from pgtrain.simulation.streams import Purpose

log = logging.getLogger(__name__)
FEWEST_PATHS, PATHS, MANY_PATHS = 8, 32, 256
WARM_UP_IN_MIXING_TIMES = 20
LONGEST_WARM_UP = 500_000
EPISODES_A_ROUND = 100
MOST_ROUNDS = 2000
TUNING_STEPS, SCREENING_STEPS = 500_000, 30_000
"""A rule that is clearly behind after the second does not get the first."""
MOST_ENTRY_STEPS, MOST_ENTRY_CLIMBS = 4e9, 4000
"""A step's cost grows with the state's entries, so a state of hundreds gets fewer steps and less tuning."""


def _path_count(mdp: MDP) -> int:
    many = MANY_PATHS if mdp.episodic else PATHS
    return mdp.by_cost(many, mdp.afford(EPISODES_A_ROUND if mdp.episodic else PATHS, FEWEST_PATHS, most=2))


def _cap_bites(mdp: MDP) -> bool:
    """A horizon is part of the objective, as is Gymnasium's time limit.

    A discount may leave nothing to lose.
    """
    is_stated = mdp.longest_episode == mdp.horizon or bool(mdp.external and mdp.time_limit)
    return not is_stated and mdp.discount**mdp.longest_episode > 1e-5


def estimate(
    mdp: MDP,
    policy: Policy | Rule,
    steps: int | None,
    seed: int,
    greedy: bool = False,
    purpose: Purpose = Purpose.EVALUATION,
    path_count: int | None = None,
) -> Estimate:
    """From independent paths, on streams that training never uses."""
    one_round = steps is None and not mdp.compiles_with(policy) and mdp.afford(1, most=2) == 1
    usual = min(np.clip(2e4 * mdp.mixing_steps, 1e7, 4e7), MOST_ENTRY_STEPS / len(mdp.start))
    steps = steps or mdp.by_cost(int(usual), mdp.afford(100_000, 2000, most=4), policy)
    paths = Paths(mdp, path_count or _path_count(mdp), seed, purpose)
    runner = PolicyRunner(mdp, policy, paths, greedy)
    if mdp.episodic:
        # A first round, which is not counted, shows how many rounds of whole episodes the steps will pay for.
        rounds = 1 if one_round else steps // int(runner.episode(0, mdp.longest_episode).steps.sum())
        numbers = range(1, 1 + min(max(rounds, 1), MOST_ROUNDS))
        played = (runner.episode(number, mdp.longest_episode) for number in numbers)
        returns, cut = np.mean(
            [(one.rewards.copy(), one.steps >= mdp.longest_episode) for one in played], axis=0
        )
        return replace(mean_of(returns), samples=returns, episodes_cut=float(cut.mean()) * _cap_bites(mdp))
    length, needed = max(steps // len(paths.states) // 2, 1), int(WARM_UP_IN_MIXING_TIMES * mdp.mixing_steps)
    warm_up = max(length // 10, min(needed, max(2 * length, 0 if mdp.bridge else LONGEST_WARM_UP)))
    runner.run(warm_up)
    early, late = (
        np.array([half.rewards, half.durations]) for half in (runner.run(length) for _ in range(2))
    )
    samples = linearised_ratios(*early + late)
    drift = mean_of(linearised_ratios(*late) - linearised_ratios(*early))
    drifting = abs(drift.value) > 2.5 * (drift.ci95 or 0) + 1e-3 * abs(samples.mean())
    settled = warm_up >= needed and not drifting and not mdp.strays(paths.states).any()
    return replace(mean_of(samples), samples=samples, settled=settled)


def tuned(mdp: MDP, rule: Rule) -> Rule:
    """Climb from a heuristic to the best of its family, on streams apart from those that will score it."""

    @cache
    def score(rule: Rule, steps: int = TUNING_STEPS) -> Estimate:
        return estimate(mdp, rule, steps, 0, purpose=Purpose.CALIBRATION)

    def is_clearly_behind(other: Rule, leader: Rule) -> bool:
        behind, ahead = score(other, SCREENING_STEPS), score(leader, SCREENING_STEPS)
        return ahead.value - behind.value > 2 * (ahead.ci95_of_lead_over(behind) or np.inf)

    for _ in range(max(MOST_ENTRY_CLIMBS // len(mdp.start), 1)):
        if not (neighbours := rule.neighbours()):
            return rule
        if PATHS * WARM_UP_IN_MIXING_TIMES * mdp.mixing_steps <= SCREENING_STEPS:
            leader = max((rule, *neighbours), key=lambda other: score(other, SCREENING_STEPS).value)
            neighbours = [other for other in neighbours if not is_clearly_behind(other, leader)]
        best = max((rule, *neighbours), key=lambda other: score(other).value)
        if best == rule:
            return rule
        rule = best
    log.warning(
        "warning: the baseline %s was still improving when its tuning was stopped.", type(rule).__name__
    )
    return rule
