"""k of the entities, by the Gumbel top-k trick (Kool, van Hoof and Welling, 2019).

Each entity's logit gets Gumbel noise, and the k largest scores win. That draws k times without replacement.
"""

import torch
from torch import Tensor, nn

from pgtrain.actions.action import Action, Seen
from pgtrain.actions.choices import BARRIER_WEIGHT
from pgtrain.actions.declared import Pick
from pgtrain.actions.kind import ActionDistribution, Uniforms

NEVER = -1e4
"""The logit of an entity that is masked. It is finite, since the mask may leave none."""
LEAST_LOG_RATE, MOST_LOG_RATE = -30.0, 10.0
SHARPNESS = 3.0
"""A few among many must lead the rest by several units of a logit."""


class DrawnPick(Pick, Action):
    def distribution(self, parameters: Tensor, masks: Tensor) -> "TopK":
        return TopK(SHARPNESS * parameters[..., 0], masks[..., 1], int(self.k))

    def fit(self, wanted: Tensor, seen: Seen, masks: Tensor) -> Tensor:
        allowed = masks[..., 1]
        scores = wanted.nan_to_num(0.0).masked_fill(~allowed, -torch.inf)
        return ((ranks(scores) < self.k) & allowed).to(wanted)


def ranks(scores: Tensor) -> Tensor:
    """0 for the largest of each row. The first wins a tie."""
    if torch.compiler.is_exporting():  # ONNX's sort is always stable, and its exporter lacks the option.
        return scores.sort(dim=-1, descending=True).indices.sort(dim=-1).indices
    return scores.argsort(dim=-1, descending=True, stable=True).argsort(dim=-1)


class TopK(ActionDistribution):
    """A draw is a row of scores."""

    def __init__(self, logits: Tensor, allowed: Tensor, k: int) -> None:
        self._allowed, self._k = allowed, min(k, logits.shape[1])
        self._log_chances = logits.masked_fill(~allowed, NEVER).log_softmax(-1)

    def sample(self, uniforms: Uniforms) -> Tensor:
        waits = -(-uniforms(self._allowed.shape[1])).log1p()
        return self._log_chances - waits.clamp(min=1e-30).log().to(self._log_chances)

    def mode(self) -> Tensor:
        return self._log_chances

    def log_prob(self, actions: Tensor) -> Tensor:
        """That of the winners in their order, which is Plackett and Luce's."""
        order = actions.topk(self._k).indices.flip(-1)
        winners = self._log_chances.gather(-1, order)
        losers = self._log_chances.scatter(-1, order, 2 * NEVER).logsumexp(-1, keepdim=True)
        left = torch.logaddexp(losers, winners.logcumsumexp(-1))
        return ((winners - left) * self._allowed.gather(-1, order)).sum(-1)

    def head_log_probs(self, actions: Tensor) -> Tensor:
        """That of each entity's winning or losing, given the others' scores.

        Those and its own outcome settle all the winners, so the gradients add up to an unbiased score too.
        """
        scores = nn.functional.pad(actions.to(self._log_chances), (0, 1), value=2 * NEVER)
        last_in, first_out = scores.topk(self._k + 1).values[:, -2:, None].unbind(1)
        won = scores[:, :-1] >= last_in
        rate = (
            (self._log_chances - torch.where(won, first_out, last_in))
            .clamp(LEAST_LOG_RATE, MOST_LOG_RATE)
            .exp()
        )
        return torch.where(won, (-(-rate).expm1()).log(), -rate) * self._allowed

    def entropy(self) -> Tensor:
        """That of the first winner, for each of the k."""
        return -self._k * (self._log_chances.exp() * self._log_chances * self._allowed).sum(-1)

    def barrier(self) -> Tensor:
        even = self._allowed / self._allowed.sum(-1, keepdim=True).clamp(min=1)
        return -BARRIER_WEIGHT * self._k * self.imitation_loss(even)

    def imitation_loss(self, targets: Tensor) -> Tensor:
        return -(targets * self._log_chances).sum(-1)
