"""The trace recursion for many paths at fixed θ, with scores from torch autograd.

Σₖ eₖzₖ = Σₙ wₙ ∇ log μₙ + w₀z, where e = r − λ̃τ, z is the trace carried in, and wₙ = eₙ + decay · wₙ₊₁.
So a window takes one reverse scan and one backward pass. The trace to carry out, and the sum over a cycle
that is still open, are sums of the same form, kept for each path.
"""

import numpy as np

from pgtrain.env import Array
from pgtrain.estimators.batched import credits
from pgtrain.estimators.critic import Critic
from pgtrain.estimators.scores import Scores
from pgtrain.estimators.trace_state import Carry, Decay
from pgtrain.policy import Policy
from pgtrain.simulation.rollout import CompiledRollout, Rollout

CRITIC_DECAY = 0.95
CRITIC_STEPS = 4


class BatchedTraces:
    """With a critic, e is the temporal difference r − λ̃τ + V(next) − V. Its sums have the same mean if V is
    right or the trace is whole, and far less noise, so a short trace will do.
    """

    def __init__(
        self,
        rollout: Rollout | CompiledRollout,
        policy: Policy,
        decay: Decay,
        carry: Carry,
        critic: Critic | None,
    ) -> None:
        self._rollout, self._scores = rollout, Scores(policy, rollout.batch)
        self._decay, self._carry, self._critic = decay, carry, critic

    def run(
        self, length: int, clock: int, average_reward: float, eta: float, temperature: float
    ) -> tuple[Array, float]:
        """The window's direction, summed over paths, and λ̃, which stays fixed as θ does."""
        batch, carry, scores = self._rollout.run(length), self._carry, self._scores
        rewards, durations, ends = (
            batch.rewards[:length],
            batch.durations[:length],
            batch.regenerates[:length],
        )
        excess = rewards - average_reward * durations
        if self._critic:
            before, mean_rewards, after = self._critic.values(length)
            excess += mean_rewards - rewards + after - before
            self._critic.aim(before + credits(excess, CRITIC_DECAY * ~batch.ended[:length]))
            for part in range(min(CRITIC_STEPS, excess.size)):
                self._critic.learn(np.arange(part, excess.size, CRITIC_STEPS), clock)
        decays, counts = self._timing(self._decay.into(ends, batch.truncates[:length]), ends)
        carry.totals[:] = np.stack([rewards, durations, excess**2, ends], axis=-1).sum(axis=0)
        if temperature > 0:
            excess -= temperature * np.log(batch.likelihoods[:length])

        finished = np.logical_or.accumulate(ends[::-1])[::-1] if carry.per_cycle else True
        weights = credits(excess * finished, decays)
        direction = scores.total(weights * counts) + weights[0] @ carry.trace
        if carry.per_cycle:
            closed = ends.any(axis=0)
            direction += carry.open_cycle[closed].sum(axis=0)
            carry.open_cycle[closed] = 0.0
            weights = credits(excess - excess * finished, decays)
            carry.open_cycle += scores.by_path(weights * counts) + weights[0, :, None] * carry.trace
        survival = credits(np.zeros_like(excess), decays, after=1.0)
        carry.trace[:] = scores.by_path(survival * counts) + survival[0, :, None] * carry.trace
        return direction, average_reward

    def _timing(self, decays: Array, regenerates: Array) -> tuple[Array, Array | float]:
        """The decay that follows each step's reward, and whether that step's own score enters the trace."""
        return decays, 1.0
