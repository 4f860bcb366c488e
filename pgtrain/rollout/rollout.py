"""The rollout: an actor and a simulator take turns to fill a trajectory."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from pgtrain.actions.kind import ActionDistribution
from pgtrain.env import Array
from pgtrain.policies.policy import Policy
from pgtrain.simulators.paths import POLICY
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.trajectory import Trajectory

Act = Callable[[int], None]
"""It fills in a step's actions, and their log-probabilities, for the paths that have a choice."""


class Rollout:
    def __init__(self, simulator: Simulator, trajectory: Trajectory, act: Act) -> None:
        self.simulator, self.trajectory, self.act = simulator, trajectory, act

    def run(self, steps: int, running: Array | bool = True) -> Trajectory:
        """Fill the trajectory from its first row. The paths go on from where they stand."""
        self.trajectory.begin(steps, running)
        self.simulator.observe(self.trajectory)
        for step in range(steps):
            if not self.trajectory.running.any():
                break
            self.act(step)
            self.simulator.step(self.trajectory, step)
        return self.trajectory


class TorchActor:
    """Any policy, with any kind of action. The paths' own streams supply the random numbers."""

    def __init__(
        self, policy: Policy, simulator: Simulator, trajectory: Trajectory, greedy: bool = False
    ) -> None:
        self._policy, self._simulator, self._trajectory, self._greedy = policy, simulator, trajectory, greedy
        self.forward: Callable[[Tensor], Tensor] = policy
        """The outputs for every path's observation. A caller may give each path parameters of its own."""
        self._like = policy.tensor([])

    @torch.no_grad()
    def __call__(self, step: int) -> None:
        trajectory, device = self._trajectory, self._like.device
        trajectory.log_probs[step] = 0.0
        if not len(rows := trajectory.deciding(step)):
            return
        outputs = self._outputs(torch.from_numpy(trajectory.observations[step]).to(self._like))
        distribution = self._policy.distribution(outputs, torch.from_numpy(trajectory.masks[step]).to(device))

        def uniforms(count: int) -> Tensor:
            draws = np.full((len(trajectory.running), count), 0.5)
            draws[rows] = self._simulator.draw(rows, POLICY, count)
            return torch.from_numpy(draws).to(device)

        actions = distribution.mode() if self._greedy else distribution.sample(uniforms)
        trajectory.actions[step, rows] = actions.cpu().numpy()[rows]
        if not self._greedy:
            self._record(distribution, actions, step, rows)

    def _record(self, distribution: ActionDistribution, actions: Tensor, step: int, rows: Array) -> None:
        trajectory = self._trajectory
        if trajectory.by_entity:
            trajectory.head_log_probs[step] = distribution.head_log_probs(actions).cpu().numpy()
            trajectory.log_probs[step, rows] = trajectory.head_log_probs[step, rows].sum(axis=-1)
        else:
            trajectory.log_probs[step, rows] = distribution.log_prob(actions).cpu().double().numpy()[rows]

    def _outputs(self, observations: Tensor) -> Tensor:
        policy = self._policy
        if policy.periods == 1:
            return self.forward(observations)
        # Its paths are whole episodes, begun together.
        present, policy.step = policy.step, int(self._simulator.ages[self._trajectory.running].max())
        outputs, policy.step = self.forward(observations), present
        return outputs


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
