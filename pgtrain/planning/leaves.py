"""Value the leaves of the trees by following a policy from them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.streams import Purpose, counters

if TYPE_CHECKING:
    from pgtrain.policies.policy import Policy

LEAVES_AT_ONCE = 64


class LeafValues:
    """Every leaf meets the same random numbers, so that their differences are less noisy than they are.

    A rollout lasts `length` steps, or until its episode ends. It begins `age` steps into the episode.
    """

    def __init__(
        self, mdp: MDP, policy: Policy, rollouts: int, length: int, age: int, average_reward: float
    ) -> None:
        if policy.memory_size:
            raise InputError("A policy with memory cannot value the leaves of a tree: plan without it.")
        self._rollouts, self._length, self._age, self._rate = rollouts, length, age, average_reward
        if mdp.objective.horizon:
            self._length = min(length, mdp.objective.horizon - age)
        self._fewest_steps = 1 if mdp.objective.episodic else length
        self._paths = simulator_of(mdp, LEAVES_AT_ONCE * rollouts, 0, Purpose.PLANNING)
        self._runner = PolicyRunner(policy, self._paths)

    def of(self, states: Array, seed: int, budget: int) -> tuple[Array, int]:
        """Σ (r − λτ) by (rollout, state), and the transitions that it took. No rollout is cut short."""
        values, steps, paths = np.zeros((self._rollouts, len(states))), 0, self._paths
        refusal = InputError(
            f"Rollouts from {len(states):,} leaves pass budget: lower rollouts or horizon, raise budget or, "
            "if the policy's episodes never end, set rollout_steps."
        )
        if values.size * self._fewest_steps > budget:
            raise refusal
        streams = np.tile(counters(seed, Purpose.PLANNING, (self._rollouts, 2)), (LEAVES_AT_ONCE, 1))
        for first in range(0, len(states), LEAVES_AT_ONCE):
            group = states[first : first + LEAVES_AT_ONCE]
            used = len(group) * self._rollouts
            paths.states[:] = np.resize(group.repeat(self._rollouts, axis=0), paths.states.shape)
            paths.counters[:], paths.ages[:] = streams, self._age
            affordable = max((budget - steps) // len(paths.states), self._fewest_steps)
            outcomes = self._runner.run(min(self._length, affordable))
            if affordable < self._length and (outcomes.steps[:used] >= affordable).any():
                raise refusal
            returns = (outcomes.rewards - self._rate * outcomes.durations)[:used]
            values[:, first : first + len(group)] = returns.reshape(len(group), -1).T
            steps += int(outcomes.steps[:used].sum())
        return values, steps


def batch_means(returns: Array, batches: int) -> Array:
    """Row b leaves out every rollout of batch b, and the last row leaves none out."""
    kept = np.arange(len(returns)) % batches != np.arange(batches + 1)[:, None]
    kept[~kept.any(axis=1)] = True
    return np.asarray(kept @ returns / kept.sum(axis=1, keepdims=True))
