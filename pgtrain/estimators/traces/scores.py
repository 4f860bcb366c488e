"""Weighted sums of the scores ∇ log μ over a batch, by torch autograd."""

import numpy as np
import torch
from torch import Tensor

from pgtrain.env import Array
from pgtrain.estimators.vectorising import VmapOrLoop
from pgtrain.policy import Policy, flat_gradient, trainable
from pgtrain.simulation.batch import Batch


class Scores:
    """Weights are indexed (step, path), as the batch is. Sums are flat, in parameter order."""

    def __init__(self, policy: Policy, batch: Batch) -> None:
        self._policy, self._batch = policy, batch
        self._each_path = VmapOrLoop(self._by_torch_func, axis=1, in_loop=self._by_autograd)

    def total(self, weights: Array) -> Array:
        """One backward pass, over the steps that had a choice."""
        rows = np.nonzero(self._batch.has_choice[: len(weights)] & (weights != 0))
        if not len(rows[0]):
            return flat_gradient(torch.zeros(()), self._policy)
        return self._by_autograd(*self._tensors(rows, weights[rows])).numpy()

    def by_path(self, weights: Array) -> Array:
        if weights.shape[1] == 1:
            return self.total(weights)[None]
        return self._each_path(*self._tensors(slice(len(weights)), weights)).cpu().numpy()

    def _by_autograd(self, observations: Tensor, *rest: Tensor) -> Tensor:
        return torch.from_numpy(
            flat_gradient(self._weighted(self._policy(observations), *rest), self._policy)
        )

    def _by_torch_func(self, observations: Tensor, *rest: Tensor) -> Tensor:
        def likelihood(parameters: dict[str, Tensor]) -> Tensor:
            return self._weighted(torch.func.functional_call(self._policy, parameters, observations), *rest)

        parameters = {name: item.detach() for name, item in trainable(self._policy).items()}
        return torch.cat([part.flatten() for part in torch.func.grad(likelihood)(parameters).values()])

    def _tensors(self, rows: slice | tuple[Array, ...], weights: Array) -> tuple[Tensor, ...]:
        observations = self._policy.tensor(torch.from_numpy(self._batch.observations[rows]))
        masks = torch.from_numpy(self._batch.masks[rows]).to(observations.device)
        actions = torch.from_numpy(self._batch.actions[rows]).to(observations.device)
        return observations, masks, actions, torch.from_numpy(weights).to(observations)

    def _weighted(self, logits: Tensor, masks: Tensor, actions: Tensor, weights: Tensor) -> Tensor:
        return (weights * self._policy.log_likelihood(logits, masks, actions)).sum()
