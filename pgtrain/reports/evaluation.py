"""How good a policy is: exactly where the model can be listed, and by simulation elsewhere."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from torch import nn

from pgtrain.checks import optional, whole
from pgtrain.env import Array, Env, Rule
from pgtrain.exact import objective
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.policy import Policy, as_policy
from pgtrain.reports.intervals import Estimate, linearised_ratios, mean_of
from pgtrain.simulation.paths import Paths, compiles
from pgtrain.simulation.play import Player
from pgtrain.simulation.streams import Purpose

MAX_STATES = 300_000
PATHS = 32
EPISODES_A_ROUND = 100
MOST_ROUNDS = 1000
WARM_UP_IN_MIXING_TIMES = 20


class Evaluator:
    """Scores policies on one environment. Simulated scores share their random numbers."""

    def __init__(
        self, env: Env, seed: int = 0, steps: float | None = None, max_states: float = MAX_STATES
    ) -> None:
        self.env, self.seed = env, whole("seed", seed)
        self.steps = optional(whole, "evaluation.steps", steps, at_least=PATHS)
        self.max_states = whole("evaluation.max_states", max_states)

    @cached_property
    def model(self) -> Model | None:
        try:
            return enumerate_model(self.env, self.max_states) if self.max_states else None
        except OutOfReach:
            return None

    def exact_score(self, policy: Policy | Rule, greedy: bool = False) -> float | None:
        with suppress(OutOfReach):
            if self.model:
                return objective.objective(self.model, self.model.weights_of(policy, greedy))
        return None

    def score(self, policy: Policy | Rule, greedy: bool = False) -> Estimate:
        exact = self.exact_score(policy, greedy)
        return self._simulate(policy, greedy) if exact is None else Estimate(exact)

    def optimum(self) -> float | None:
        with suppress(OutOfReach):
            if self.model:
                return objective.optimum(self.model)
        return None

    def _simulate(self, policy: Policy | Rule, greedy: bool) -> Estimate:
        """Independent paths on streams that training never used, each after a warm-up."""
        steps = self.steps or (10_000_000 if compiles(self.env) else 100_000)
        if self.env.episodic:
            return mean_of(self._returns(policy, greedy, steps))
        player = Player(self.env, policy, Paths(self.env, PATHS, self.seed, Purpose.EVALUATION), greedy)
        player.run(max(steps // PATHS // 10, int(WARM_UP_IN_MIXING_TIMES * self.env.mixing_steps)))
        outcomes = player.run(steps // PATHS)
        return mean_of(linearised_ratios(outcomes.rewards, outcomes.durations))

    def _returns(self, policy: Policy | Rule, greedy: bool, steps: int) -> Array:
        """Whole episodes. A first round, which is not counted, shows how many rounds `steps` will pay for."""
        paths = Paths(self.env, EPISODES_A_ROUND, self.seed, Purpose.EVALUATION)
        player, longest = Player(self.env, policy, paths, greedy), self.env.longest_episode
        rounds = min(max(steps // int(player.run(longest).steps.sum()), 1), MOST_ROUNDS)
        return np.concatenate([player.run(longest).rewards.copy() for _ in range(rounds)])

    def report(self, policy: Policy) -> dict[str, Any]:
        """The part of `summary.json` that says how good the policy is."""
        score, optimum = self.score(policy), self.optimum()
        baselines = {name: self.score(rule) for name, rule in self.env.baselines().items()}
        return {
            "objective": score.value,
            "exact": score.exact,
            "ci95": score.ci95,
            "optimum": optimum,
            "gap": None if optimum is None else _gap(optimum, score.value),
            "baselines": {name: item.value for name, item in baselines.items()},
            "baselines_ci95": {name: item.ci95 for name, item in baselines.items()},
        }


def _gap(optimum: float, value: float) -> float:
    return 0.0 if math.isclose(optimum, value, rel_tol=1e-10) else optimum - value


def evaluate(
    env: Env, policy: nn.Module, *, seed: int = 0, steps: float | None = None, max_states: float = MAX_STATES
) -> dict[str, Any]:
    """A policy's objective beside the optimum and the baselines, under the keys of `summary.json`.

    A model with more than `max_states` states is simulated, for `steps` transitions.
    """
    was_training = policy.training
    try:
        return Evaluator(env, seed, steps, max_states).report(as_policy(policy, env.spaces))
    finally:
        policy.train(was_training)
