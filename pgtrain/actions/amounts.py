"""Each head is a real number, from a normal distribution around what a network puts out."""

import math

import torch
from torch import Tensor, nn
from torch.distributions import Normal

from pgtrain.actions.action import Action, Seen, bound, straight_through
from pgtrain.actions.declared import Amount
from pgtrain.actions.kind import ActionDistribution, ActionKind, Uniforms
from pgtrain.spaces import Spaces

FIRST_DEVIATION, IMITATING_DEVIATION = 0.6, 0.15
LARGEST_RADIUS = 5e8


def _centre_and_radius(low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """What the outputs 0 and 1 stand for. With no finite range, they are in the action's own units."""
    radius = (high - low) / 2
    finite, nearest_to_zero = (radius > 0) & (radius < LARGEST_RADIUS), low.relu().minimum(high)
    return (low + radius).where(finite, nearest_to_zero), radius.where(finite, 1.0)


class Amounts(ActionKind):
    """The outputs −1 and 1 stand for a head's bounds, until it is narrowed. Each head learns one deviation.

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
        buffers = low.clone(), high.clone(), *_centre_and_radius(low, high)
        for name, values in zip(("low", "high", "centre", "radius"), buffers, strict=True):
            self.register_buffer(name, values)

    def forward(self, outputs: Tensor, observations: Tensor) -> Tensor:
        """(batch, heads, 2): each head's mean and deviation."""
        means = self.centre + self.radius * outputs.reshape(-1, self.spaces.heads)
        return torch.stack([means, (self.radius * self.log_deviation.exp()).expand_as(means)], dim=-1)

    def distribution(self, parameters: Tensor, masks: Tensor) -> "Gaussian":
        means, deviations = parameters.reshape(-1, self.spaces.heads, 2).unbind(-1)
        return Gaussian(means, deviations, self.low, self.high, self.radius)

    def narrow(self, most: float) -> None:
        """Let ±1 stand for a range of at most this radius, nearer to zero. The bounds still hold."""
        centre, radius = _centre_and_radius(self.low, self.high)
        self.radius.copy_(radius.clamp(max=most))
        self.centre.copy_(centre.lerp(self.low.relu().minimum(self.high), 1 - self.radius / radius))

    def curves(self) -> dict[str, float]:
        deviations = (self.radius * self.log_deviation.exp()).tolist()
        return {f"deviation/{head}": value for head, value in enumerate(deviations)}


class DrawnAmount(Amount, Action):
    first_deviation, is_differentiable = FIRST_DEVIATION, True

    def _ends(self, seen: Seen, like: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The bounds of the level, and how much of it is there already."""
        low = bound(self.low, seen, like)
        return low, bound(self.high, seen, like).maximum(low), bound(self.up_to or 0, seen, like)

    def means(self, outputs: Tensor, seen: Seen, unit: Tensor) -> Tensor:
        low, high, held = self._ends(seen, outputs)
        centre, radius = _centre_and_radius(low, high)
        return torch.addcmul(centre - held, radius, outputs)

    def parameters(self, outputs: Tensor, seen: Seen, deviation: Tensor, unit: Tensor) -> Tensor:
        low, high, held = self._ends(seen, outputs[..., 0])
        means, (_, radius) = self.means(outputs[..., 0], seen, unit), _centre_and_radius(low, high)
        return torch.stack([means, radius * deviation, low - held, high - held, radius], dim=-1)

    def distribution(self, parameters: Tensor, masks: Tensor) -> "Gaussian":
        return Gaussian(*parameters.unbind(-1)[:5])

    def fit(self, wanted: Tensor, seen: Seen, masks: Tensor) -> Tensor:
        low, high, held = self._ends(seen, wanted)
        if self.up_to:
            low, high = (low - held).clamp(min=0), (high - held).clamp(min=0)
        wanted = wanted.nan_to_num(0.0)
        real = wanted.clamp(low, high)
        if not self.whole:
            return real
        return straight_through((wanted + 0.5).floor().minimum(high.floor()).maximum(low.ceil()), real)


class Gaussian(ActionDistribution):
    def __init__(self, means: Tensor, deviations: Tensor, low: Tensor, high: Tensor, radius: Tensor) -> None:
        super().__init__(Normal(means, deviations, validate_args=False))
        self.means, self.deviations = means, deviations
        self._low, self._high, self._radius = low, high, radius

    def sample(self, uniforms: Uniforms) -> Tensor:
        """By the method of Box and Muller, as compiled code draws."""
        draws = uniforms(2 * self.means.shape[1])
        noise = (-2 * (1 - draws[:, ::2]).log()).sqrt().float() * (2 * math.pi * draws[:, 1::2]).float().cos()
        return self.means + self.deviations * noise

    def head_log_probs(self, actions: Tensor) -> Tensor:
        return super().head_log_probs(actions.to(self.means.dtype))

    def barrier(self) -> Tensor:
        """Minus half the square of how far each mean lies beyond its bounds.

        A mean far beyond a bound is as dead as a choice of chance zero: every draw is clipped alike.
        """
        beyond = self.means - self.means.clamp(self._low, self._high)
        return -((beyond / self._radius) ** 2).sum(-1) / 2

    def imitation_loss(self, targets: Tensor) -> Tensor:
        """The squared error of the means. It also narrows the deviations."""
        narrowing = (self.deviations / (IMITATING_DEVIATION * self._radius)).log() ** 2
        return (((self.means - targets) / self._radius) ** 2 + narrowing).sum(-1)
