"""Each head takes one of its feasible choices, by a softmax."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from pgtrain.actions.kind import ActionDistribution, ActionKind, Uniforms
from pgtrain.env import Array


class MaskedCategorical(ActionDistribution):
    """With n feasible choices and the floor ε, μ = (1 − nε) · softmax + ε.

    `masks` has the shape (batch, heads, choices).
    """

    def __init__(self, logits: Tensor, masks: Tensor, floor: float = 0.0) -> None:
        self.masks, self._floor = masks, floor
        self._logits = logits.reshape(masks.shape).masked_fill(~masks, -math.inf)

    @cached_property
    def log_probs(self) -> Tensor:
        """log μ of every choice, which is −∞ where it is infeasible."""
        if not self._floor:
            return self._log_softmax
        share = 1 - self._floor * self.masks.sum(-1, keepdim=True, dtype=self._logits.dtype)
        return (share * self._logits.softmax(-1) + self._floor).log().masked_fill(~self.masks, -math.inf)

    def sample(self, uniforms: Uniforms) -> Tensor:
        passed = self.log_probs.exp().double().cumsum(-1)
        point = uniforms(passed.shape[1])[..., None] * passed[..., -1:]
        return self._first_largest((passed > point).float())

    def mode(self) -> Tensor:
        return self._first_largest(self.log_probs.exp())

    def _first_largest(self, scores: Tensor) -> Tensor:
        """It is feasible even if divergence has left the scores NaN."""
        return torch.where(self.masks, scores, -1.0).argmax(-1)

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.log_probs.gather(-1, actions.unsqueeze(-1)).sum((-2, -1))

    def entropy(self) -> Tensor:
        """It is that of the softmax, before the floor is mixed in."""
        return self.imitation_loss(self._log_softmax.exp())

    def spread(self) -> Tensor:
        probs = self.log_probs.exp()
        return probs[:, 0] if probs.shape[1] == 1 else probs

    def barrier(self) -> Tensor:
        """B = Σ qⱼ log sⱼ over the n feasible choices, with qⱼ = 1/n + sⱼ₋₁ + sⱼ₊₁ held fixed.

        Unlike entropy, it acts most on a choice that has all but died out. Where choices are amounts, the
        neighbours of a good one are the cheapest to try, and the likeliest to be better.
        """
        padded = nn.functional.pad(self._log_softmax.detach().exp(), (1, 1))
        even = 1 / self.masks.sum(-1, keepdim=True, dtype=padded.dtype)
        return -self.imitation_loss(even + padded[..., :-2] + padded[..., 2:])

    def imitation_loss(self, targets: Tensor) -> Tensor:
        """The cross-entropy against a rule's probabilities."""
        return -(targets * self._log_softmax.masked_fill(~self.masks, 0.0)).sum((-2, -1))

    @cached_property
    def _log_softmax(self) -> Tensor:
        return self._logits.log_softmax(-1)


class Choices(ActionKind):
    def distribution(self, parameters: Tensor, masks: Tensor) -> MaskedCategorical:
        return MaskedCategorical(parameters, masks)

    def random(self, masks: Array, uniforms: Callable[[int], Array]) -> Array:
        """Every feasible choice is as likely as another."""
        return np.asarray((masks * (1 + uniforms(masks[0].size).reshape(masks.shape))).argmax(axis=-1))
