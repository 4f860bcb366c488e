"""Value the leaves of the trees by following a policy from them."""

import numpy as np

from pgtrain.env import Array
from pgtrain.policy import Policy
from pgtrain.simulation.mdp import MDP
from pgtrain.simulation.paths import Paths
from pgtrain.simulation.runner import PolicyRunner
from pgtrain.simulation.streams import Purpose, counters

LEAVES_AT_ONCE = 64


class LeafValues:
    """Every leaf meets the same random numbers, so that their differences are less noisy than they are."""

    def __init__(
        self, mdp: MDP, policy: Policy, rollouts: int, length: int, age: int, average_reward: float
    ) -> None:
        self._rollouts, self._length, self._age, self._rate = rollouts, length, age, average_reward
        if mdp.episodic and mdp.horizon:
            self._length = min(length, mdp.horizon - age)
        self._paths = Paths(mdp, LEAVES_AT_ONCE * rollouts, 0, Purpose.PLANNING)
        self._runner = PolicyRunner(mdp, policy, self._paths)

    def cost(self, leaves: int) -> int:
        return leaves * self._rollouts * self._length

    def of(self, states: Array, seed: int) -> tuple[Array, int]:
        """The mean of Σ (r − λτ) from each state, and the transitions that it took."""
        values, steps, paths = np.zeros(len(states)), 0, self._paths
        streams = np.tile(counters(seed, Purpose.PLANNING, (self._rollouts, 2)), (LEAVES_AT_ONCE, 1))
        for first in range(0, len(states), LEAVES_AT_ONCE):
            group = states[first : first + LEAVES_AT_ONCE]
            used = len(group) * self._rollouts
            paths.states[:] = np.resize(group.repeat(self._rollouts, axis=0), paths.states.shape)
            paths.counters[:], paths.ages[:] = streams, self._age
            outcomes = self._runner.run(self._length)
            returns = (outcomes.rewards - self._rate * outcomes.durations)[:used]
            values[first : first + len(group)] = returns.reshape(len(group), -1).mean(axis=1)
            steps += int(outcomes.steps[:used].sum())
        return values, steps
