"""Each head takes one of its feasible choices, by a softmax."""

import math
from functools import cached_property

import torch
from torch import Tensor, nn

from pgtrain.actions.action import Action, Seen
from pgtrain.actions.declared import Choice
from pgtrain.actions.kind import ActionDistribution, ActionKind, Uniforms

BARRIER_WEIGHT = 0.01
"""Against advantages of deviation 1. More finds rare good choices sooner, and blurs the policy for longer."""
DOUBT = 0.03
"""The chance that a copy of a rule leaves to the other choices. A perfect one would never try anything."""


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

    def head_log_probs(self, actions: Tensor) -> Tensor:
        return self.log_probs.gather(-1, actions.long().unsqueeze(-1))[..., 0]

    def entropy(self) -> Tensor:
        """It is that of the softmax, before the floor is mixed in."""
        return self._cross_entropy(self._log_softmax.exp())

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
        return -self._cross_entropy(even + padded[..., :-2] + padded[..., 2:])

    def imitation_loss(self, targets: Tensor) -> Tensor:
        """Against a rule's probabilities."""
        even = self.masks / self.masks.sum(-1, keepdim=True)
        return self._cross_entropy((1 - DOUBT) * targets + DOUBT * even)

    def _cross_entropy(self, targets: Tensor) -> Tensor:
        return -(targets * self._log_softmax.masked_fill(~self.masks, 0.0)).sum((-2, -1))

    @cached_property
    def _log_softmax(self) -> Tensor:
        return self._logits.log_softmax(-1)


class Choices(ActionKind):
    def distribution(self, parameters: Tensor, masks: Tensor) -> MaskedCategorical:
        return MaskedCategorical(parameters, masks)


class DrawnChoice(Choice, Action):
    @property
    def outputs(self) -> int:  # type: ignore[override]
        return int(self.n)

    def distribution(self, parameters: Tensor, masks: Tensor) -> MaskedCategorical:
        return _BesideAmounts(parameters[..., : self.outputs], masks[..., : self.outputs])

    def fit(self, wanted: Tensor, seen: Seen, masks: Tensor) -> Tensor:
        """Of two that are as near, it takes the one that rounding gives, or else the lower."""
        choices, within = (
            torch.arange(masks.shape[-1]).to(wanted),
            wanted.nan_to_num(0.0).clamp(0, self.n)[..., None],
        )
        distances = (choices - within).abs().where(choices != (within + 0.5).floor(), -1.0)
        return distances.masked_fill(~masks, math.inf).argmin(-1).to(wanted)


class _BesideAmounts(MaskedCategorical):
    """It takes a rule's actions, and has a barrier on the scale of a real action's."""

    def barrier(self) -> Tensor:
        return BARRIER_WEIGHT * super().barrier()

    def imitation_loss(self, targets: Tensor) -> Tensor:
        return super().imitation_loss(nn.functional.one_hot(targets.long(), self.masks.shape[-1]))
