"""The trace recursion of a Markov reward process, where the rewards depend on θ too:

θ ← θ + γ (∇gᵢ + (gᵢ − λ̃) z), then draw j, and with L = ∇ log pᵢⱼ
z ← 0 if j is the regeneration state; L if j is elsewhere in S*; αz + L otherwise
"""

from typing import cast

import numpy as np

from pgtrain.env import Array
from pgtrain.estimators.traces.batched import BatchedTraces
from pgtrain.policies.policy import flat_gradient
from pgtrain.policies.process import ProcessEnv, RewardProcess


class ProcessTraces(BatchedTraces):
    """A step pays gⱼ. So the decay into j precedes that step's reward, and spares the step's own score."""

    def run(
        self, length: int, clock: int, average_reward: float, eta: float, temperature: float
    ) -> tuple[Array, float]:
        env, process = cast(ProcessEnv, self._setup.mdp.env), cast(RewardProcess, self._setup.policy)
        env.rewards[:] = process.rewards()
        direction, _ = super().run(length, clock, average_reward, eta, temperature)
        visits = np.bincount(self._rollout.trajectory.actions[:length].ravel(), minlength=env.choices)
        return direction + flat_gradient(process.tensor(visits) @ process.chain()[1], process), average_reward

    def _timing(self, decays: Array, regenerates: Array) -> tuple[Array, Array | float]:
        self._traces.trace *= decays[0, :, None]
        return np.vstack([decays[1:], np.ones_like(decays[:1])]), ~(regenerates & self._decay.resets)
