"""Score policies by simulation. Every policy meets the same streams of events."""

import numpy as np

from pgtrain.env import Array, Env, Rule
from pgtrain.policy import Policy
from pgtrain.reports.intervals import linearised_ratios
from pgtrain.simulation.paths import Paths, compiles
from pgtrain.simulation.play import Player
from pgtrain.simulation.streams import Purpose

PATHS = 32
WARM_UP_IN_MIXING_TIMES = 20
EPISODES_A_ROUND = 100
MOST_ROUNDS = 1000
TUNING_STEPS = 500_000


def default_steps(env: Env) -> int:
    return int(np.clip(2e4 * env.mixing_steps, 1e7, 4e7)) if compiles(env) else 100_000


def samples(
    env: Env,
    policy: Policy | Rule,
    steps: int,
    seed: int,
    greedy: bool = False,
    purpose: Purpose = Purpose.EVALUATION,
) -> Array:
    """One independent estimate of the objective a path, on streams that training never uses."""
    if env.episodic:
        # A first round, which is not counted, shows how many rounds of whole episodes the steps will pay for.
        player = Player(env, policy, Paths(env, EPISODES_A_ROUND, seed, purpose), greedy)
        rounds = min(max(steps // int(player.run(env.longest_episode).steps.sum()), 1), MOST_ROUNDS)
        return np.asarray(sum(player.run(env.longest_episode).rewards / rounds for _ in range(rounds)))
    player = Player(env, policy, Paths(env, PATHS, seed, purpose), greedy)
    player.run(max(steps // PATHS // 20, int(WARM_UP_IN_MIXING_TIMES * env.mixing_steps)))
    outcomes = player.run(steps // PATHS)
    return linearised_ratios(outcomes.rewards, outcomes.durations)


def tuned(env: Env, rule: Rule) -> Rule:
    """Climb from a heuristic to the best of its family, on streams apart from those that will score it."""
    scores: dict[Rule, float] = {}
    while neighbours := rule.neighbours():
        for other in (other for other in (rule, *neighbours) if other not in scores):
            scores[other] = samples(env, other, TUNING_STEPS, 0, purpose=Purpose.CALIBRATION).mean()
        best = max(neighbours, key=scores.__getitem__)
        if scores[best] <= scores[rule]:
            break
        rule = best
    return rule
