"""The trace recursion for many paths at fixed θ, with scores from torch autograd.

Σₖ eₖzₖ = Σₙ wₙ ∇ log μₙ + w₀z, where e = r − λ̃τ, z is the trace carried in, and wₙ = eₙ + decay · wₙ₊₁.
So a window takes one reverse scan and one backward pass. The trace to carry out, and the sum over a cycle
that is still open, are sums of the same form, kept for each path.
"""

import numpy as np

from pgtrain.env import Array, Env
from pgtrain.estimators.batched import credits
from pgtrain.estimators.scores import Scores
from pgtrain.estimators.trace_state import Carry, Decay
from pgtrain.policy import Policy
from pgtrain.simulation.batch import Batch, float_type
from pgtrain.simulation.paths import Paths
from pgtrain.simulation.rollout import Rollout


class AutogradTraces:
    def __init__(
        self, env: Env, policy: Policy, paths: Paths, decay: Decay, carry: Carry, window: int
    ) -> None:
        self._rollout = Rollout(env, policy, paths, Batch(env, window, len(paths.states), float_type(policy)))
        self._scores = Scores(policy, self._rollout.batch)
        self._decay, self._carry = decay, carry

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
        decays = self._decay.into(ends, batch.truncates[:length])
        carry.totals[:] = np.stack([rewards, durations, excess**2, ends], axis=-1).sum(axis=0)
        if temperature > 0:
            excess -= temperature * np.log(batch.likelihoods[:length])

        finished = np.logical_or.accumulate(ends[::-1])[::-1] if carry.per_cycle else True
        weights = credits(excess * finished, decays)
        direction = scores.total(weights) + weights[0] @ carry.trace
        if carry.per_cycle:
            closed = ends.any(axis=0)
            direction += carry.open_cycle[closed].sum(axis=0)
            carry.open_cycle[closed] = 0.0
            weights = credits(excess - excess * finished, decays)
            carry.open_cycle += scores.by_path(weights) + weights[0, :, None] * carry.trace
        survival = credits(np.zeros_like(excess), decays, after=1.0)
        carry.trace[:] = scores.by_path(survival) + survival[0, :, None] * carry.trace
        return direction, average_reward
