"""The trace recursion on pairs of paths, for a policy that runs on torch and so affords few steps.

Neighbouring paths begin each window in one state and meet the same events, but draw their own actions. With
e = r − λ̃τ and wₙ = eₙ + decay · wₙ₊₁, the direction is

    Σₙ (wₙ − the partner's wₙ) ∇ log μₙ

The partner's sum does not depend on this path's actions, so it adds no bias, and it takes out the noise that
the two share. With many entities that is nearly all of it. No trace outlasts its window, because the partner
would have none to offset it. So an effect that comes d steps later counts for 1 − d / window of itself.
"""

import numpy as np

from pgtrain.actions.choices import BARRIER_WEIGHT
from pgtrain.env import Array
from pgtrain.estimators.actor_critic.experience import Decisions
from pgtrain.estimators.actor_critic.ppo import clipped_surrogate
from pgtrain.estimators.returns import discounted_sums
from pgtrain.estimators.traces.recursion import Decay
from pgtrain.estimators.traces.state import TraceState
from pgtrain.policies.policy import Policy, flat_gradient, parameter_count
from pgtrain.rollout.turns import Rollout

BARRIER = 20.0
"""In entropy bonuses. It keeps choices possible and amounts within their bounds, as it does for PPO."""


class PairedTraces:
    def __init__(self, policy: Policy, rollout: Rollout, decay: Decay, traces: TraceState) -> None:
        self._policy, self._rollout, self._decay, self._traces = policy, rollout, decay, traces
        self._decisions = Decisions(rollout.trajectory)

    def run(
        self, length: int, clock: int, average_reward: float, eta: float, temperature: float
    ) -> tuple[Array, float]:
        """The window's direction, summed over paths, and λ̃, which stays fixed as θ does."""
        self._rollout.simulator.pair_up()
        trajectory, partners = self._rollout.run(length), np.arange(len(self._traces.totals)) ^ 1
        rewards, durations, ends = (
            part[:length] for part in (trajectory.rewards, trajectory.durations, trajectory.regenerates)
        )
        excess = rewards - average_reward * durations
        noise = (excess - excess[:, partners]) ** 2 / 2
        self._traces.totals[:] = np.stack([rewards, durations, noise, ends], axis=-1).sum(axis=0)
        sums = discounted_sums(excess, self._decay.into(ends, trajectory.truncates[:length]))
        self._decisions.advantages[: sums.size] = (sums - sums[:, partners]).ravel()
        if not len(rows := np.flatnonzero(trajectory.has_choice[:length])):
            return np.zeros(parameter_count(self._policy)), average_reward
        barrier = BARRIER * temperature * (1 if self._policy.spaces.is_continuous else BARRIER_WEIGHT)
        gain = clipped_surrogate(
            self._policy, self._decisions.tensors(rows, self._policy), np.inf, temperature, barrier
        )
        return flat_gradient(gain, self._policy), average_reward
