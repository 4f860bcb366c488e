"""Share a total out. Each entity draws a request, and the requests are scaled to what there is."""

import torch
from torch import Tensor
from torch.nn.functional import hardtanh

from pgtrain.actions.action import Action, Seen, bound, straight_through
from pgtrain.actions.amounts import Gaussian
from pgtrain.actions.declared import LARGEST_REQUEST, SHORT_OF_ALL, Split
from pgtrain.actions.picks import ranks


class DrawnSplit(Split, Action):
    first_deviation, is_differentiable = 0.3, True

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
