"""The trace recursion of a Markov reward process, where the rewards depend on θ too:

θ ← θ + γ (∇gᵢ + (gᵢ − λ̃) z), then draw j, and with L = ∇ log pᵢⱼ
z ← 0 if j is the regeneration state; L if j is elsewhere in S*; αz + L otherwise
"""

import numpy as np

from pgtrain.env import Array
from pgtrain.estimators.trace_batched import BatchedTraces
from pgtrain.estimators.trace_state import Carry, Decay
from pgtrain.policy import flat_gradient
from pgtrain.process import ProcessEnv, RewardProcess
from pgtrain.simulation.rollout import CompiledRollout, Rollout


class ProcessTraces(BatchedTraces):
    """A step pays gⱼ. So the decay into j precedes that step's reward, and spares the step's own score."""

    def __init__(
        self,
        rollout: Rollout | CompiledRollout,
        env: ProcessEnv,
        process: RewardProcess,
        decay: Decay,
        carry: Carry,
    ) -> None:
        super().__init__(rollout, process, decay, carry, critic=None)
        self._env, self._process = env, process

    def run(
        self, length: int, clock: int, average_reward: float, eta: float, temperature: float
    ) -> tuple[Array, float]:
        self._env.rewards[:] = self._process.rewards()
        direction, _ = super().run(length, clock, average_reward, eta, temperature)
        visits = np.bincount(self._rollout.batch.actions[:length].ravel(), minlength=self._env.choices)
        rewards = self._process.tensor(visits) @ self._process.chain()[1]
        return direction + flat_gradient(rewards, self._process), average_reward

    def _timing(self, decays: Array, regenerates: Array) -> tuple[Array, Array | float]:
        self._carry.trace *= decays[0, :, None]
        return np.vstack([decays[1:], np.ones_like(decays[:1])]), ~(regenerates & self._decay.resets)
