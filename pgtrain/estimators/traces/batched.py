"""The trace recursion for many paths at fixed θ, over a recorded batch.

Σₖ eₖzₖ = Σₙ wₙ ∇ log μₙ + w₀z, where e = r − λ̃τ, z is the trace carried in, and wₙ = eₙ + decay · wₙ₊₁.
So a window takes one reverse scan and one backward pass. The trace to carry out, and the sum over a cycle
that is still open, are sums of the same form, kept for each path.
"""

import numpy as np

from pgtrain.env import Array
from pgtrain.estimators.actor_critic.critic import Critic
from pgtrain.estimators.learner import Setup
from pgtrain.estimators.returns import discounted_sums
from pgtrain.estimators.traces.recursion import Decay
from pgtrain.estimators.traces.scores import CompiledScores, Scores
from pgtrain.estimators.traces.state import TraceState
from pgtrain.rollout.turns import Rollout

CRITIC_DECAY = 0.9
CRITIC_STEPS = 8


class BatchedTraces:
    """With a critic, e is the temporal difference r − λ̃τ + V(next) − V. Its sums have the same mean if V is
    right or the trace is whole, and far less noise, so a short trace will do. λ̃ is then the window's own.
    """

    def __init__(
        self,
        setup: Setup,
        rollout: Rollout,
        scores: Scores | CompiledScores,
        decay: Decay,
        traces: TraceState,
        critic: Critic | None,
    ) -> None:
        self._setup, self._rollout, self._scores = setup, rollout, scores
        self._decay, self._traces, self._critic = decay, traces, critic

    def run(
        self, length: int, clock: int, average_reward: float, eta: float, temperature: float
    ) -> tuple[Array, float]:
        """The window's direction, summed over paths, and λ̃, which stays fixed as θ does."""
        trajectory, traces, scores = self._rollout.run(length), self._traces, self._scores
        rewards, durations, ends = (
            part[:length] for part in (trajectory.rewards, trajectory.durations, trajectory.regenerates)
        )
        excess = rewards - average_reward * durations
        if self._critic:
            before, mean_rewards, after = self._critic.values(length)
            excess += mean_rewards - rewards + after - before
            error, time = self._setup.ranks.sum(excess.sum(), durations.sum())
            excess -= error / time * durations
            self._critic.set_targets(
                before + discounted_sums(excess, CRITIC_DECAY * ~trajectory.ended[:length])
            )
            for part in range(min(CRITIC_STEPS, excess.size)):
                self._critic.learn(np.arange(part, excess.size, CRITIC_STEPS), clock)
        decays, counts = self._timing(self._decay.into(ends, trajectory.truncates[:length]), ends)
        traces.totals[:] = np.stack([rewards, durations, excess**2, ends], axis=-1).sum(axis=0)
        if temperature > 0:
            excess -= temperature * trajectory.log_probs[:length]

        finished = np.logical_or.accumulate(ends[::-1])[::-1] if traces.per_cycle else True
        weights = discounted_sums(excess * finished, decays)
        direction = scores.total(weights * counts) + weights[0] @ traces.trace
        if traces.per_cycle:
            closed = ends.any(axis=0)
            direction += traces.open_cycle[closed].sum(axis=0)
            traces.open_cycle[closed] = 0.0
            weights = discounted_sums(excess - excess * finished, decays)
            traces.open_cycle += scores.by_path(weights * counts) + weights[0, :, None] * traces.trace
        survival = discounted_sums(np.zeros_like(excess), decays, after=1.0)
        traces.trace[:] = scores.by_path(survival * counts) + survival[0, :, None] * traces.trace
        return direction, average_reward

    def _timing(self, decays: Array, regenerates: Array) -> tuple[Array, Array | float]:
        """The decay that follows each step's reward, and whether that step's own score enters the trace."""
        return decays, 1.0
