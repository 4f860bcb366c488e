"""Actions that are real numbers: a normal distribution around what a policy puts out."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from pgtrain.core.checks import InputError
from pgtrain.policies.policy import Policy

FIRST_DEVIATION, IMITATING_DEVIATION = 0.6, 0.15
LONGEST_STRIDE = 0.2


class Gaussian(Policy):
    """The outputs −1 and 1 of `mean` stand for a head's bounds. Each head learns one deviation.

    The environment clips a draw to the bounds. The score is that of the draw, so clipping adds no bias.
    """

    entropy = 0.0
    low: Tensor
    high: Tensor
    centre: Tensor
    radius: Tensor

    def __init__(self, mean: Policy) -> None:
        super().__init__(mean.spaces)
        if mean.floor:
            raise InputError(
                "policy.floor applies to choices, and these actions are real numbers: remove it."
            )
        self.mean, self.calibrated = mean, mean.calibrated
        self.stride = min(mean.stride, LONGEST_STRIDE)
        self.log_deviation = nn.Parameter(mean.tensor([math.log(FIRST_DEVIATION)] * mean.spaces.heads))
        low, high = mean.tensor(mean.spaces.bounds).unbind(-1)
        finite = (high - low).isfinite() & (high - low < 1e9) & (high > low)
        self.register_buffer("low", low.clone())
        self.register_buffer("high", high.clone())
        nearest_to_zero = low.new_zeros(()).clamp(low, high)
        self.register_buffer("centre", torch.where(finite, (low + high) / 2, nearest_to_zero))
        self.register_buffer("radius", torch.where(finite, (high - low) / 2, 1.0))

    def forward(self, observations: Tensor) -> Tensor:
        """(batch, heads, 2): each head's mean and deviation."""
        means = self.centre + self.radius * self.mean(observations).reshape(-1, self.spaces.heads)
        return torch.stack([means, (self.radius * self.log_deviation.exp()).expand_as(means)], dim=-1)

    def core(self) -> nn.Module:
        return self.mean.core()

    def options(self) -> dict[str, Any]:
        return self.mean.options()

    def calibrate(self, observations: Tensor) -> None:
        self.mean.calibrate(observations)

    def recalibrate(self, observations: Tensor) -> None:
        self.mean.recalibrate(observations)

    def curves(self) -> dict[str, float]:
        deviations = (self.radius * self.log_deviation.exp()).tolist()
        return {f"deviation/{head}": value for head, value in enumerate(deviations)}

    def distribution(self, logits: Tensor, mask: Tensor) -> Tensor:
        return logits.reshape(-1, self.spaces.heads, 2)

    def log_likelihood(self, logits: Tensor, mask: Tensor, actions: Tensor) -> Tensor:
        means, deviations = logits.unbind(-1)
        squares = ((actions.to(means.dtype) - means) / deviations) ** 2
        return -(squares / 2 + deviations.log() + math.log(2 * math.pi) / 2).sum(-1)

    def entropy_of(self, logits: Tensor, mask: Tensor) -> Tensor:
        return (logits[..., 1].log() + math.log(2 * math.pi * math.e) / 2).sum(-1)

    def barrier(self, logits: Tensor, mask: Tensor) -> Tensor:
        """Minus half the square of how far each mean lies beyond its bounds.

        A mean far beyond a bound is as dead as a choice of chance zero: every draw is clipped alike.
        """
        means = logits[..., 0]
        return -(((means - means.clamp(self.low, self.high)) / self.radius) ** 2).sum(-1) / 2

    def imitation_loss(self, logits: Tensor, mask: Tensor, targets: Tensor) -> Tensor:
        """The squared error of the means against a rule's actions. It also narrows the deviations."""
        narrowing = (self.log_deviation - math.log(IMITATING_DEVIATION)) ** 2
        return (((logits[..., 0] - targets) / self.radius) ** 2 + narrowing).sum(-1)

    def probs(self, obs: Any, mask: Any = None) -> Tensor:
        raise InputError("These actions are real numbers, which have no list of probabilities: call act.")

    def choose(self, observations: Tensor, mask: Tensor, greedy: bool) -> Tensor:
        means, deviations = self(observations).unbind(-1)
        draws: Tensor = means if greedy else means + deviations * torch.randn_like(means)
        return draws.clamp(self.low, self.high)
