"""Weighted sums of the scores ∇ log μ over a batch: by torch autograd, or by the policy's compiled copy."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from pgtrain.compiler.arrays import fill
from pgtrain.compiler.kernels import bind
from pgtrain.compiler.threads import KernelPool
from pgtrain.env import Array, Rule, scratch
from pgtrain.estimators.vectorising import VmapOrLoop
from pgtrain.policies.compiled import BATCH_ROWS, BatchedCompiledPolicy
from pgtrain.policies.compiling import batched_form_of
from pgtrain.policies.policy import Policy, flat_gradient, trainable
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.policy_actor import actor_on
from pgtrain.simulators.trajectory import Trajectory


class Scores:
    """Weights are indexed (step, path), as the batch is. Sums are flat, in parameter order."""

    def __init__(self, policy: Policy, trajectory: Trajectory) -> None:
        self._policy, self._trajectory = policy, trajectory
        self._each_path = VmapOrLoop(self._by_torch_func, axis=1, in_loop=self._by_autograd)

    def total(self, weights: Array) -> Array:
        return self._by_autograd(*self._tensors(weights)).numpy()

    def by_path(self, weights: Array) -> Array:
        if weights.shape[1] == 1:
            return self.total(weights)[None]
        return self._each_path(*self._tensors(weights)).cpu().numpy()

    def _by_autograd(self, *tensors: Tensor) -> Tensor:
        """One backward pass, over the steps that have a weight."""
        used = tensors[-1].nonzero(as_tuple=True)
        observations, *rest = (part[used] for part in tensors)
        total = self._weighted(self._policy(observations), *rest) if len(observations) else torch.zeros(())
        return torch.from_numpy(flat_gradient(total, self._policy))

    def _by_torch_func(self, observations: Tensor, *rest: Tensor) -> Tensor:
        def likelihood(parameters: dict[str, Tensor]) -> Tensor:
            return self._weighted(torch.func.functional_call(self._policy, parameters, observations), *rest)

        parameters = {name: item.detach() for name, item in trainable(self._policy).items()}
        return torch.cat([part.flatten() for part in torch.func.grad(likelihood)(parameters).values()])

    def _tensors(self, weights: Array) -> tuple[Tensor, ...]:
        """A step that had no choice has no score, and so gets no weight."""
        trajectory, steps = self._trajectory, len(weights)
        observations = self._policy.tensor(torch.from_numpy(trajectory.observations[:steps]))
        masks, actions = (
            torch.from_numpy(part[:steps]).to(observations.device)
            for part in (trajectory.masks, trajectory.actions)
        )
        return (
            observations,
            masks,
            actions,
            torch.from_numpy(weights * trajectory.has_choice[:steps]).to(observations),
        )

    def _weighted(self, logits: Tensor, masks: Tensor, actions: Tensor, weights: Tensor) -> Tensor:
        return (weights * self._policy.distribution(logits, masks).log_prob(actions)).sum()


class _Sums:
    free_axes = 2

    def __init__(self, trajectory: Trajectory, parameters: Array) -> None:
        self.weights = np.zeros(trajectory.rewards.shape)
        self.by_path = np.zeros((trajectory.rewards.shape[1], len(parameters)), parameters.dtype)


class _Waiting:
    """Steps of one path that wait for a pass of the policy."""

    def __init__(self, network: BatchedCompiledPolicy, actor: Actor) -> None:
        self.network, self.actor, self.steps = network, actor, scratch(BATCH_ROWS, np.int64)

    def flush(self, trajectory: Trajectory, sums: _Sums, path: int, count: int) -> None:
        self.network.forward(count)
        for row in range(count):
            step = self.steps[row]
            self.network.get(row, self.actor.logits)
            self.actor.normalise_all(trajectory.masks[step, path])
            self.actor.set_log_prob_gradient(trajectory.actions[step, path], sums.weights[step, path])
            self.network.set_logit_gradient(row, self.actor.logit_gradient)
        self.network.backward(count, sums.by_path[path])


def _sum_scores(
    waiting: _Waiting, trajectory: Trajectory, sums: _Sums, first: int, end: int, steps: int
) -> None:
    waiting.network.prepare()
    for path in range(first, end):
        fill(sums.by_path[path], 0.0)
        count = 0
        for step in range(steps):
            if trajectory.has_choice[step, path] and sums.weights[step, path] != 0.0:
                waiting.network.put(count, trajectory.observations[step, path])
                waiting.steps[count] = step
                count += 1
            if count == BATCH_ROWS or (count and step == steps - 1):
                waiting.flush(trajectory, sums, path, count)
                count = 0


class CompiledScores:
    """`Scores`, for a policy with a compiled copy, which reads `parameters`."""

    def __init__(self, policy: Policy, parameters: Array, trajectory: Trajectory) -> None:
        self._sums = _Sums(trajectory, parameters)

        def kernel() -> Callable[..., None]:
            waiting = _Waiting(batched_form_of(policy, parameters, BATCH_ROWS), actor_on(Rule(), policy))
            return bind(_sum_scores, waiting, trajectory, self._sums)

        self._kernels = KernelPool(kernel, len(self._sums.by_path))

    def total(self, weights: Array) -> Array:
        return np.asarray(self.by_path(weights).sum(axis=0))

    def by_path(self, weights: Array) -> Array:
        """The next call overwrites the result."""
        self._sums.weights[: len(weights)] = weights
        self._kernels.share(weights.size, len(weights))
        return self._sums.by_path
