"""Weighted sums of the scores ∇ log μ over a batch, by torch autograd."""

import numpy as np
import torch
from torch import Tensor

from pgtrain.env import Array
from pgtrain.estimators.vectorising import AtOnceOrInTurn
from pgtrain.policy import Policy, flat_gradient, trainable
from pgtrain.simulation.batch import Batch


class Scores:
    """Weights are indexed (step, path), as the batch is. Sums are flat, in parameter order."""

    def __init__(self, policy: Policy, batch: Batch) -> None:
        self._policy, self._batch = policy, batch
        self._either = AtOnceOrInTurn()

    def total(self, weights: Array) -> Array:
        """One backward pass, over the steps that had a choice."""
        rows = np.nonzero(self._batch.has_choice[: len(weights)] & (weights != 0))
        if not len(rows[0]):
            return flat_gradient(torch.zeros(()), self._policy)
        observations, *rest = self._tensors(rows, weights[rows])
        return flat_gradient(self._weighted(self._policy(observations), *rest), self._policy)

    def by_path(self, weights: Array) -> Array:
        paths = weights.shape[1]

        def in_turn() -> Array:
            return np.stack([self.total(weights * (np.arange(paths) == path)) for path in range(paths)])

        return self._either(lambda: self._by_path_at_once(weights), in_turn) if paths > 1 else in_turn()

    def _by_path_at_once(self, weights: Array) -> Array:
        def likelihood(parameters: dict[str, Tensor], observations: Tensor, *rest: Tensor) -> Tensor:
            return self._weighted(torch.func.functional_call(self._policy, parameters, observations), *rest)

        parameters = {name: item.detach() for name, item in trainable(self._policy).items()}
        tensors = self._tensors(slice(len(weights)), weights)
        gradients = torch.vmap(torch.func.grad(likelihood), in_dims=(None, 1, 1, 1, 1))(parameters, *tensors)
        return torch.cat([item.reshape(len(item), -1) for item in gradients.values()], dim=1).cpu().numpy()

    def _tensors(self, rows: slice | tuple[Array, ...], weights: Array) -> tuple[Tensor, ...]:
        observations = self._policy.tensor(torch.from_numpy(self._batch.observations[rows]))
        masks = torch.from_numpy(self._batch.masks[rows]).to(observations.device)
        actions = torch.from_numpy(self._batch.actions[rows]).to(observations.device)
        return observations, masks, actions, torch.from_numpy(weights).to(observations)

    def _weighted(self, logits: Tensor, masks: Tensor, actions: Tensor, weights: Tensor) -> Tensor:
        return (weights * self._policy.log_likelihood(logits, masks, actions)).sum()
