"""Share a total out. Each entity draws a request, and the requests are scaled to what there is."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import hardtanh

from pgtrain.actions.action import Action, Seen, bound, checked_flags, shape_of_bound, straight_through
from pgtrain.actions.amounts import Gaussian
from pgtrain.actions.picks import ranks
from pgtrain.core.checks import InputError, number, whole
from pgtrain.spaces.layout import Layout
from pgtrain.spaces.parts import Parts

SHORT_OF_ALL = 1 - 1e-12
"""Real shares add up to this much of the total, so that rounding cannot take them past it."""
LARGEST_REQUEST = 1e100


@dataclass(frozen=True, eq=False)
class Split(Action):
    """A share for every entity. The shares add up to a total.

    Args:
        total: a number, or the name of a part. A part that is below 0 leaves nothing to share.
        whole: whether the shares are whole numbers.
        keep: whether they may add up to less than the total.
        when: the name of an earlier `Choice`. The shares are zeros while that is 0.

    Example:
        >>> Split("warehouse", whole=True, keep=True).named_parts()
        ['warehouse']
    """

    total: float | str
    whole: bool = False
    keep: bool = False

    bounds = ("total",)
    first_deviation, is_differentiable = 0.3, True

    def layout(self, key: str, parts: Parts) -> Layout:
        is_whole, _ = checked_flags(key, self, "whole", "keep")
        if shape_of_bound(f"{key}.total", self.total, parts):
            raise InputError(
                f"{key}.total holds several numbers: give one, or the name of a part that is one."
            )
        if not isinstance(self.total, str):
            (whole if is_whole else number)(f"{key}.total", self.total, at_least=0)
        return {"type": "int64" if is_whole else "float64", "each": True}

    def measure(self, seen: Seen, heads: int) -> float:
        """Requests are in a fixed unit, since what an entity needs seldom depends on what there is."""
        return float(seen[self.total].clamp(min=0).mean()) / heads if isinstance(self.total, str) else 0.0

    def means(self, outputs: Tensor, seen: Seen, unit: Tensor) -> Tensor:
        return self._unit(seen, outputs, unit) * (outputs + (0.5 if self.keep else 1.0))

    def _unit(self, seen: Seen, like: Tensor, measured: Tensor) -> Tensor:
        share = self._total(seen, like[:, :1]).detach() / like.shape[1]
        return measured.where(measured > 0, share.where(share > 0, 1.0))

    def parameters(self, outputs: Tensor, seen: Seen, deviation: Tensor, unit: Tensor) -> Tensor:
        """Where the requests come to more than the total, their common scale has no effect. So those that
        may keep some begin below it, and each one's upper bound, for the barrier, is its share.
        """
        means = self.means(outputs[..., 0], seen, unit)
        total, unit = self._total(seen, means[:, :1]), self._unit(seen, means, unit).expand_as(means)
        requests = means.detach().relu()
        shares = requests * (total / requests.sum(-1, keepdim=True).maximum(total).clamp(min=1e-30))
        return torch.stack([means, unit * deviation, torch.zeros_like(means), shares, unit], dim=-1)

    def distribution(self, parameters: Tensor, masks: Tensor) -> Gaussian:
        return Gaussian(*parameters.unbind(-1)[:5])

    def _total(self, seen: Seen, like: Tensor) -> Tensor:
        total = bound(self.total, seen, like).clamp(min=0)
        return straight_through(total.floor(), total) if self.whole else total

    def fit(self, wanted: Tensor, seen: Seen, masks: Tensor) -> Tensor:
        """Whole shares are rounded by largest remainder."""
        total, precision = self._total(seen, wanted[:, :1]), torch.finfo(wanted.dtype)
        requests = hardtanh(wanted.where(wanted > 0, 0.0), 0.0, min(LARGEST_REQUEST, precision.max**0.5))
        plain = straight_through((requests + 0.5).floor(), requests) if self.whole else requests
        requests = requests + (requests.detach().sum(-1, keepdim=True) == 0)
        if not self.whole:  # ONNX Runtime would drop a factor as near to 1 as `SHORT_OF_ALL`.
            total = total - total * max(1 - SHORT_OF_ALL, 8 * precision.eps)
        shares = requests * (total / requests.sum(-1, keepdim=True))
        if self.whole:
            floors = shares.floor()
            rounded = floors + (ranks(shares - floors) < total - floors.sum(-1, keepdim=True))
            shares = straight_through(rounded, shares)
        return torch.where(plain.sum(-1, keepdim=True) <= total, plain, shares) if self.keep else shares
