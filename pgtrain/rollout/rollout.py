"""The rollout of any torch policy."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from pgtrain.actions.kind import Uniforms
from pgtrain.env import Array
from pgtrain.policies.memory import remembered
from pgtrain.policies.policy import Policy
from pgtrain.rollout.turns import Rollout
from pgtrain.simulators.paths import POLICY
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.trajectory import Trajectory


class TorchActor:
    """Any policy, with any kind of action. The paths' own streams supply the random numbers."""

    def __init__(
        self, policy: Policy, simulator: Simulator, trajectory: Trajectory, greedy: bool = False
    ) -> None:
        self._policy, self._simulator, self._trajectory, self._greedy = policy, simulator, trajectory, greedy
        self.forward: Callable[..., Tensor] = policy
        """The outputs for every path's observation. A caller may give each path parameters of its own."""
        self._like = policy.tensor([])
        simulator.keep_memory(policy.memory_size)

    @torch.no_grad()
    def __call__(self, step: int) -> None:
        trajectory = self._trajectory
        trajectory.log_probs[step] = 0.0
        if not len(rows := trajectory.deciding(step)) and not self._policy.memory_size:
            return
        observations, masks = map(torch.from_numpy, (trajectory.observations[step], trajectory.masks[step]))
        actions, log_probs = self.choose(observations, masks, rows)
        trajectory.actions[step, rows] = actions.cpu().numpy()[rows]
        if log_probs is not None:
            trajectory.log_probs[step, rows] = (by_head := log_probs.cpu().numpy())[rows].sum(axis=-1)
            if trajectory.by_entity:
                trajectory.head_log_probs[step] = by_head

    def choose(
        self, observations: Tensor, masks: Tensor, rows: Array | None = None
    ) -> tuple[Tensor, Tensor | None]:
        """The actions and, if they are drawn, their log-probabilities by (path, head) or by (path, 1)."""
        outputs = self._outputs(observations.to(self._like))
        distribution = self._policy.distribution(outputs, masks.to(self._like.device))
        uniforms = uniforms_of(self._simulator, self._like.device, rows)
        actions = distribution.mode() if self._greedy else distribution.sample(uniforms)
        if self._policy.memory_size:
            self._remember(observations, self._policy.fitted(actions, observations, masks))
        if self._greedy:
            return actions, None
        if self._trajectory.by_entity:
            return actions, distribution.head_log_probs(actions)
        return actions, distribution.log_prob(actions)[:, None]

    def _remember(self, observations: Tensor, actions: Tensor) -> None:
        memory, running = self._simulator.memory, self._trajectory.running
        after = remembered(self._policy, self._policy.tensor(memory), observations, actions)
        memory[running] = after.cpu().numpy()[running]

    def _outputs(self, observations: Tensor) -> Tensor:
        policy = self._policy
        if policy.memory_size:
            return self.forward(observations, policy.tensor(self._simulator.recall()))
        if policy.periods == 1:
            return self.forward(observations)
        # Its paths are whole episodes, begun together.
        present, policy.step = policy.step, int(self._simulator.ages[self._trajectory.running].max())
        outputs, policy.step = self.forward(observations), present
        return outputs


def uniforms_of(simulator: Simulator, device: torch.device, rows: Array | None = None) -> Uniforms:
    """From the policy's stream of these paths, or of all."""

    def uniforms(count: int) -> Tensor:
        draws = np.full((len(simulator.states), count), 0.5)
        chosen = np.arange(len(draws)) if rows is None else rows
        draws[chosen] = simulator.draw(chosen, POLICY, count)
        return torch.from_numpy(draws).to(device)

    return uniforms


def trajectory_for(policy: Policy, simulator: Simulator, steps: int, **options: bool) -> Trajectory:
    """An empty one, in the policy's precision."""
    dtype = np.float64 if policy.tensor([]).dtype == torch.float64 else np.float32
    return Trajectory(simulator.mdp, steps, len(simulator.states), dtype, **options)


def torch_rollout(
    policy: Policy, simulator: Simulator, steps: int, greedy: bool = False, **options: bool
) -> Rollout:
    """With room for so many steps. `options` are those of a `Trajectory`."""
    trajectory = trajectory_for(policy, simulator, steps, **options)
    return Rollout(simulator, trajectory, TorchActor(policy, simulator, trajectory, greedy))
