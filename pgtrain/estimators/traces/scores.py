"""Weighted sums of the scores ∇ log μ over a batch, by torch autograd."""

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
        batch, steps = self._batch, len(weights)
        observations = self._policy.tensor(torch.from_numpy(batch.observations[:steps]))
        masks, actions = (
            torch.from_numpy(part[:steps]).to(observations.device) for part in (batch.masks, batch.actions)
        )
        return (
            observations,
            masks,
            actions,
            torch.from_numpy(weights * batch.has_choice[:steps]).to(observations),
        )

    def _weighted(self, logits: Tensor, masks: Tensor, actions: Tensor, weights: Tensor) -> Tensor:
        return (weights * self._policy.log_likelihood(logits, masks, actions)).sum()
