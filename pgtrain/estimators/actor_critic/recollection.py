"""PPO's view of a policy with memory: backpropagation through each path's window, from its first memory.

A minibatch is therefore made of whole paths. The memory also learns to forecast the next observation, which
teaches it about the hidden state long before the advantages could.
"""

import copy

import numpy as np
import torch
from torch import Tensor

from pgtrain.env import Array
from pgtrain.policies.memory import memory_of
from pgtrain.policies.policy import Policy
from pgtrain.simulators.trajectory import Trajectory


class Recollection:
    def __init__(self, policy: Policy, trajectory: Trajectory) -> None:
        self._policy, self._trajectory, self.with_memory = policy, trajectory, copy.copy(trajectory)
        """The same batch for the critic, whose observations are followed by the memory."""
        for name in ("observations", "cut_at"):
            setattr(
                self.with_memory,
                name,
                np.pad(getattr(trajectory, name), [(0, 0), (0, 0), (0, policy.memory_size)]),
            )

    @torch.no_grad()
    def refresh(self, first: Array) -> None:
        """After a rollout that began with these memories."""
        policy, batch, size = self._policy, self._trajectory, self._policy.spaces.observation_size
        drawn, seen, masks = (
            torch.from_numpy(part[:-1]).flatten(0, 1)
            for part in (batch.actions, batch.observations, batch.masks)
        )
        self._actions = policy.tensor(policy.fitted(drawn, seen, masks)).view(*batch.actions[:-1].shape)
        self._first, self._seen = policy.tensor(first), policy.tensor(batch.observations)
        self._goes_on = policy.tensor(~(batch.ended & batch.episodic))[..., None]
        before, after = (part.cpu().numpy() for part in self._unrolled(np.arange(len(first))))
        self.with_memory.observations[..., :size], self.with_memory.observations[..., size:] = (
            batch.observations,
            before,
        )
        if batch.bootstraps:
            self.with_memory.cut_at[..., :size], self.with_memory.cut_at[..., size:] = batch.cut_at, after

    def _unrolled(self, paths: Array) -> tuple[Tensor, Tensor]:
        """By (step, path, entry): the memory as each step begins, and before an episode's end clears it."""
        policy, steps = memory_of(self._policy), len(self._actions)
        taken = policy.experience(self._seen[:-1, paths].flatten(0, 1), self._actions[:, paths].flatten(0, 1))
        before, after = [self._first[paths]], []
        for experience, goes_on in zip(taken.unflatten(0, (steps, -1)), self._goes_on[:, paths], strict=True):
            after.append(policy.remember(before[-1], experience))
            before.append(after[-1] * goes_on if self._trajectory.episodic else after[-1])
        return torch.stack(before), torch.stack(after)

    def minibatches(self, generator: np.random.Generator, count: int) -> list[Array]:
        steps, paths = self._trajectory.rewards.shape
        shares = np.array_split(generator.permutation(paths), min(count, paths))
        return [(paths * np.arange(steps)[:, None] + share).ravel() for share in shares]

    def at(self, rows: Array) -> tuple[Tensor, Tensor]:
        """The memory in these rows, and the gain from its forecasts."""
        steps, owners = np.divmod(rows, len(self._first))
        paths, places = np.unique(owners, return_inverse=True)
        before, after = self._unrolled(paths)
        errors = memory_of(self._policy).forecast_error(
            after.flatten(0, 1), self._seen[1:, paths].flatten(0, 1)
        )
        return before[steps, places], -errors @ self._goes_on[:, paths].flatten()
