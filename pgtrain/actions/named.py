"""The head of a policy for named actions of several kinds, and their joint distribution."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor, nn

from pgtrain.actions import amounts, picks, splits  # noqa: F401  Each adds its kind to ACTIONS.
from pgtrain.actions.action import ACTIONS, Action
from pgtrain.actions.choices import MaskedCategorical
from pgtrain.actions.kind import ActionDistribution, ActionKind, Uniforms
from pgtrain.spaces import Spaces


@dataclass(frozen=True, eq=False)
class Slot:
    """An action, and the heads that it has among the others."""

    name: str
    action: Action
    heads: slice
    count: int


def slots_of(spaces: Spaces) -> Iterator[Slot]:
    for name, part in spaces.actions.items():
        item = spaces.actions.layout[name]
        yield Slot(name, ACTIONS[item["kind"]](**item["options"]), part.span, part.size)


class Named(ActionKind):
    """Its parameters do not depend on the number of entities: each action has one deviation, and one unit."""

    units: Tensor

    def __init__(self, spaces: Spaces) -> None:
        super().__init__(spaces)
        firsts = [math.log(slot.action.first_deviation or 1.0) for slot in slots_of(spaces)]
        self.log_deviation = nn.Parameter(torch.tensor(firsts))
        self.register_buffer("units", torch.zeros(len(firsts)))

    def calibrate(self, observations: Tensor) -> None:
        seen = self.spaces.parts.split(observations)
        for place, slot in enumerate(slots_of(self.spaces)):
            self.units[place] = slot.action.measure(seen, slot.count)

    def forward(self, outputs: Tensor, observations: Tensor) -> Tensor:
        """By (batch, heads, parameters), padded to the action that has the most."""
        outputs, seen = outputs.reshape(-1, *self.spaces.mask_shape), self.spaces.parts.split(observations)
        pieces = [
            slot.action.parameters(outputs[:, slot.heads, : slot.action.outputs], seen, deviation, unit)
            for slot, deviation, unit in zip(
                slots_of(self.spaces), self.log_deviation.exp(), self.units, strict=True
            )
        ]
        return padded_heads(pieces, max(piece.shape[-1] for piece in pieces))

    def means(self, outputs: Tensor, observations: Tensor) -> Tensor:
        """Where every action is differentiable: the mode, at a fraction of the distribution's cost."""
        slots, seen = list(slots_of(self.spaces)), self.spaces.parts.split(observations)
        pieces = zip(
            slots, outputs.split_with_sizes([slot.count for slot in slots], 1), self.units, strict=True
        )
        return torch.cat([slot.action.means(piece, seen, unit) for slot, piece, unit in pieces], dim=1)

    def distribution(self, parameters: Tensor, masks: Tensor) -> "Joint":
        return Joint([*slots_of(self.spaces)], parameters.reshape(*masks.shape[:2], -1), masks)

    def fit(self, wanted: Tensor, observations: Tensor, masks: Tensor) -> Tensor:
        seen, fitted = self.spaces.parts.split(observations.to(wanted)), dict[str, Tensor]()
        for slot in slots_of(self.spaces):
            values = slot.action.fit(wanted[:, slot.heads], seen, masks[:, slot.heads])
            fitted[slot.name] = (
                values.where(fitted[slot.action.when] != 0, 0.0) if slot.action.when else values
            )
        return torch.cat(list(fitted.values()), dim=-1)

    def curves(self) -> dict[str, float]:
        pairs = zip(slots_of(self.spaces), self.log_deviation.exp().tolist(), strict=True)
        return {f"deviation/{slot.name}": value for slot, value in pairs if slot.action.first_deviation}


def padded_heads(pieces: list[Tensor], width: int) -> Tensor:
    """Join tensors of shape (batch, some heads, at most `width`)."""
    padded = [nn.functional.pad(x, (0, width - x.shape[-1])) if x.shape[-1] < width else x for x in pieces]
    return torch.cat(padded, dim=1) if len(padded) > 1 else padded[0]


class Joint(ActionDistribution):
    """The actions are drawn independently. One whose `when` is 0 has no effect, and so it has no score."""

    def __init__(self, slots: list[Slot], parameters: Tensor, masks: Tensor) -> None:
        self._slots = {slot.name: slot for slot in slots}
        self._each = {
            slot: slot.action.distribution(parameters[:, slot.heads], masks[:, slot.heads]) for slot in slots
        }

    def sample(self, uniforms: Uniforms) -> Tensor:
        return torch.cat([part.sample(uniforms).double() for part in self._each.values()], dim=-1)

    def mode(self) -> Tensor:
        return torch.cat([part.mode().double() for part in self._each.values()], dim=-1)

    def _counts(self, slot: Slot, actions: Tensor) -> Tensor:
        """Whether the draw has an effect, for each row, or for each of its entities."""
        if not slot.action.when:
            return torch.ones_like(actions[:, :1], dtype=torch.bool)
        gate = self._slots[slot.action.when]
        return (actions[:, gate.heads] != 0) & self._counts(gate, actions)

    def head_log_probs(self, actions: Tensor) -> Tensor:
        terms = [
            part.head_log_probs(actions[:, slot.heads]) * self._counts(slot, actions)
            for slot, part in self._each.items()
        ]
        return torch.cat(terms, dim=-1)

    def log_prob(self, actions: Tensor) -> Tensor:
        terms = []
        for slot, part in self._each.items():
            own, counts = actions[:, slot.heads], self._counts(slot, actions)
            terms.append(
                (part.head_log_probs(own) if counts.shape[1] > 1 else part.log_prob(own)[:, None]) * counts
            )
        return torch.cat(terms, dim=-1).sum(-1)

    def _weighted(self, term: Callable[[Slot, ActionDistribution], Tensor]) -> Tensor:
        """The sum of the actions' terms, each by its chance of having an effect, which is held fixed."""
        terms = []
        for slot, part in self._each.items():
            terms.append(term(slot, part))
            if slot.action.when:
                gate = cast(MaskedCategorical, self._each[self._slots[slot.action.when]])
                terms[-1] = terms[-1] * (1 - gate.log_probs.detach()[..., 0].exp().mean(-1))
        return torch.stack(terms).sum(0)

    def entropy(self) -> Tensor:
        """Of the discrete draws. A deviation is learned with no bonus, as it is for flat real actions."""
        return self._weighted(lambda slot, part: part.entropy() * (not slot.action.first_deviation))

    def barrier(self) -> Tensor:
        return self._weighted(lambda _, part: part.barrier())

    def imitation_loss(self, targets: Tensor) -> Tensor:
        terms = [
            part.imitation_loss(targets[:, slot.heads]) * self._counts(slot, targets).any(-1)
            for slot, part in self._each.items()
        ]
        return torch.stack(terms).sum(0)


class Certain(ActionDistribution):
    """One action for each row."""

    def __init__(self, actions: Tensor) -> None:
        self._actions = actions

    def sample(self, uniforms: Uniforms) -> Tensor:
        return self._actions

    def mode(self) -> Tensor:
        return self._actions

    def log_prob(self, actions: Tensor) -> Tensor:
        return (actions == self._actions).all(-1).log()
