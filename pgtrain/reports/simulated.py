"""Score policies by simulation. Every policy meets the same streams of events."""

from dataclasses import replace

import numpy as np

from pgtrain.env import Env, Rule
from pgtrain.policy import Policy
from pgtrain.reports.intervals import Estimate, linearised_ratios, mean_of
from pgtrain.simulation.heuristics import runs_compiled
from pgtrain.simulation.paths import Paths, compiles
from pgtrain.simulation.play import Player
from pgtrain.simulation.streams import Purpose

PATHS, MANY_PATHS = 32, 256
WARM_UP_IN_MIXING_TIMES = 20
LONGEST_WARM_UP = 500_000
EPISODES_A_ROUND = 100
MOST_ROUNDS = 2000
TUNING_STEPS = 500_000


def default_steps(env: Env, policy: Policy | Rule | None = None) -> int:
    return int(np.clip(2e4 * env.mixing_steps, 1e7, 4e7)) if runs_compiled(env, policy) else 100_000


def _path_count(env: Env) -> int:
    """Real actions come from torch, which is quick only on many paths at once."""
    if not compiles(env):
        return EPISODES_A_ROUND if env.episodic else PATHS
    return MANY_PATHS if env.episodic or env.action_bounds is not None else PATHS


def estimate(
    env: Env,
    policy: Policy | Rule,
    steps: int | None,
    seed: int,
    greedy: bool = False,
    purpose: Purpose = Purpose.EVALUATION,
    path_count: int | None = None,
) -> Estimate:
    """From independent paths, on streams that training never uses."""
    one_round, steps = steps is None and not runs_compiled(env, policy), steps or default_steps(env, policy)
    paths = Paths(env, path_count or _path_count(env), seed, purpose)
    player = Player(env, policy, paths, greedy)
    if env.episodic:
        # A first round, which is not counted, shows how many rounds of whole episodes the steps will pay for.
        rounds = 1 if one_round else steps // int(player.episode(0, env.longest_episode).steps.sum())
        numbers = range(1, 1 + min(max(rounds, 1), MOST_ROUNDS))
        returns = np.mean([player.episode(n, env.longest_episode).rewards.copy() for n in numbers], axis=0)
        return replace(mean_of(returns), samples=returns)
    length, needed = max(steps // len(paths.states) // 2, 1), int(WARM_UP_IN_MIXING_TIMES * env.mixing_steps)
    warm_up = max(length // 10, min(needed, max(2 * length, LONGEST_WARM_UP)))
    player.run(warm_up)
    early, late = (
        np.array([half.rewards, half.durations]) for half in (player.run(length) for _ in range(2))
    )
    samples, drift = (
        linearised_ratios(*early + late),
        mean_of(linearised_ratios(*late) - linearised_ratios(*early)),
    )
    drifting = abs(drift.value) > 2.5 * (drift.ci95 or 0) + 1e-3 * abs(samples.mean())
    settled = warm_up >= needed and not drifting and not env.strays(paths.states).any()
    return replace(mean_of(samples), samples=samples, settled=settled)


def tuned(env: Env, rule: Rule) -> Rule:
    """Climb from a heuristic to the best of its family, on streams apart from those that will score it."""
    scores: dict[Rule, float] = {}
    while neighbours := rule.neighbours():
        for other in (other for other in (rule, *neighbours) if other not in scores):
            scores[other] = estimate(env, other, TUNING_STEPS, 0, purpose=Purpose.CALIBRATION).value
        best = max(neighbours, key=scores.__getitem__)
        if scores[best] <= scores[rule]:
            break
        rule = best
    return rule
