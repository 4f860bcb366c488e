"""Each head is a real number, from a normal distribution around what a network puts out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Normal

from pgtrain.actions.action import Action, Seen, bound, checked_flags, shape_of_bound, straight_through
from pgtrain.actions.kind import ActionDistribution, ActionKind, Uniforms
from pgtrain.core.checks import InputError, shown
from pgtrain.env import Array
from pgtrain.spaces import Spaces
from pgtrain.spaces.layout import Layout
from pgtrain.spaces.parts import Parts

FIRST_DEVIATION, IMITATING_DEVIATION = 0.6, 0.15


def _centre_and_radius(low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """What the outputs 0 and 1 stand for. With no finite range, they are in the action's own units."""
    radius = (high - low) / 2
    finite, nearest_to_zero = (radius > 0) & (radius < 5e8), low.relu().minimum(high)
    return (low + radius).where(finite, nearest_to_zero), radius.where(finite, 1.0)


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

    def random(self, masks: Array, uniforms: Callable[[int], Array]) -> Array:
        """Uniform within the bounds. An infinite one stands two from the other, or one from zero."""
        low, high = np.array(self.spaces.bounds, float).T
        low = np.where(np.isfinite(low), low, np.minimum(high - 2, -1))
        return np.asarray(low + (np.where(np.isfinite(high), high, low + 2) - low) * uniforms(len(low)))

    def curves(self) -> dict[str, float]:
        deviations = (self.radius * self.log_deviation.exp()).tolist()
        return {f"deviation/{head}": value for head, value in enumerate(deviations)}


@dataclass(frozen=True, eq=False)
class Amount(Action):
    """A quantity within bounds.

    Args:
        low, high: each a number, an array, or the name of a part. If `high` falls below `low`, `low` holds.
        whole: whether it is a whole number.
        each: whether there is one for every entity.
        up_to: the name of a part. The policy then chooses a level within the bounds, and the action is what
            that part lacks of the level.
        when: the name of an earlier `Choice`. The amount is 0 while that is 0.

    Example:
        >>> Amount(0, 40, whole=True, each=True, up_to="position").named_parts()
        ['position']
    """

    low: Any
    high: Any
    whole: bool = False
    each: bool = False
    up_to: str | None = None

    bounds = ("low", "high", "up_to")
    first_deviation, is_differentiable = FIRST_DEVIATION, True

    def layout(self, key: str, parts: Parts) -> Layout:
        is_whole, each = checked_flags(key, self, "whole", "each")
        if not isinstance(self.up_to, str | None):
            raise InputError(f"{key}.up_to is {shown(self.up_to)}: give the name of a part.")
        given = {"low": self.low, "high": self.high, "up_to": self.up_to or 0}
        shapes = {name: shape_of_bound(f"{key}.{name}", value, parts) for name, value in given.items()}
        shape = (parts.entities,) if each else max(shapes.values())[:1]
        for name in (name for name in shapes if shapes[name] not in ((), shape) and all(shape)):
            raise InputError(
                f"{key}.{name} has shape {shapes[name]}: give one number, or {shape[0]} in a row."
            )
        for name in (name for name in self.named_parts() if parts[name].each and not each):
            raise InputError(f"{key} names {name!r}, which has a row for each entity: add each=True.")
        if not (isinstance(self.low, str) or isinstance(self.high, str)):
            low, high = np.asarray(self.low), np.asarray(self.high)
            lowest = np.ceil(low) if is_whole and not self.up_to else low
            if not ((lowest <= high) & (lowest < np.inf) & (high > -np.inf)).all():
                raise InputError(
                    f"{key} has no value from {shown(self.low)} to {shown(self.high)}: widen them."
                )
        return {"type": "int64" if is_whole else "float64", "each": each, "shape": list(shape)}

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
