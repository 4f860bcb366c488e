"""Each head is a real number, from a normal distribution around what a network puts out."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Normal

from pgtrain.actions.kind import ActionDistribution, ActionKind, Uniforms
from pgtrain.env import Array
from pgtrain.spaces import Spaces

FIRST_DEVIATION, IMITATING_DEVIATION = 0.6, 0.15


class Amounts(ActionKind):
    """The outputs −1 and 1 stand for a head's bounds. Each head learns one deviation.

    A draw is clipped to the bounds as it is used. The score is that of the draw, so clipping adds no bias.
    """

    low: Tensor
    high: Tensor
    centre: Tensor
    radius: Tensor

    def __init__(self, spaces: Spaces) -> None:
        super().__init__(spaces)
        low, high = torch.tensor(spaces.bounds, dtype=torch.float64).unbind(-1)
        self.log_deviation = nn.Parameter(torch.full_like(low, math.log(FIRST_DEVIATION)))
        finite = (high - low).isfinite() & (high - low < 1e9) & (high > low)
        self.register_buffer("low", low.clone())
        self.register_buffer("high", high.clone())
        nearest_to_zero = low.new_zeros(()).clamp(low, high)
        self.register_buffer("centre", torch.where(finite, (low + high) / 2, nearest_to_zero))
        self.register_buffer("radius", torch.where(finite, (high - low) / 2, 1.0))

    def forward(self, outputs: Tensor) -> Tensor:
        """(batch, heads, 2): each head's mean and deviation."""
        means = self.centre + self.radius * outputs.reshape(-1, self.spaces.heads)
        return torch.stack([means, (self.radius * self.log_deviation.exp()).expand_as(means)], dim=-1)

    def distribution(self, parameters: Tensor, masks: Tensor) -> "Gaussian":
        return Gaussian(self, *parameters.reshape(-1, self.spaces.heads, 2).unbind(-1))

    def random(self, masks: Array, uniforms: Callable[[int], Array]) -> Array:
        """Uniform within the bounds. An infinite one stands two from the other, or one from zero."""
        low, high = np.array(self.spaces.bounds, float).T
        low = np.where(np.isfinite(low), low, np.minimum(high - 2, -1))
        return np.asarray(low + (np.where(np.isfinite(high), high, low + 2) - low) * uniforms(len(low)))

    def curves(self) -> dict[str, float]:
        deviations = (self.radius * self.log_deviation.exp()).tolist()
        return {f"deviation/{head}": value for head, value in enumerate(deviations)}


class Gaussian(ActionDistribution):
    def __init__(self, kind: Amounts, means: Tensor, deviations: Tensor) -> None:
        super().__init__(Normal(means, deviations, validate_args=False))
        self._kind, self.means, self.deviations = kind, means, deviations

    def sample(self, uniforms: Uniforms) -> Tensor:
        """By the method of Box and Muller, as compiled code draws."""
        draws = uniforms(2 * self.means.shape[1])
        noise = (-2 * (1 - draws[:, ::2]).log()).sqrt().float() * (2 * math.pi * draws[:, 1::2]).float().cos()
        return self.means + self.deviations * noise

    def log_prob(self, actions: Tensor) -> Tensor:
        return super().log_prob(actions.to(self.means.dtype))

    def barrier(self) -> Tensor:
        """Minus half the square of how far each mean lies beyond its bounds.

        A mean far beyond a bound is as dead as a choice of chance zero: every draw is clipped alike.
        """
        beyond = self.means - self.means.clamp(self._kind.low, self._kind.high)
        return -((beyond / self._kind.radius) ** 2).sum(-1) / 2

    def imitation_loss(self, targets: Tensor) -> Tensor:
        """The squared error of the means. It also narrows the deviations."""
        narrowing = (self._kind.log_deviation - math.log(IMITATING_DEVIATION)) ** 2
        return (((self.means - targets) / self._kind.radius) ** 2 + narrowing).sum(-1)
