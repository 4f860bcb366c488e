"""One small network for all the entities of a system."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from pgtrain.actions.named import padded_heads
from pgtrain.core.checks import InputError, each, whole
from pgtrain.policies.entities import EntityNetwork
from pgtrain.spaces import Spaces

FEWEST_ORDERED = 4
"""So many choices are taken to be amounts, whose neighbours are alike."""


class Shared(EntityNetwork):
    """A network that every entity shares. Its size does not depend on their number.

    It sees the entity's own parts, those of the whole system, and a summary of all the entities.

    Args:
        hidden: the widths of its layers. There are at least two, and the summary enters the second.
        spaces, floor: as for `Policy`.

    Example:
        >>> import pgtrain
        >>> class Shelves(pgtrain.Env):
        ...     start, entities = {"stock": [0, 0, 0]}, ("stock",)
        ...     actions = {"order": pgtrain.actions.Choice(5, each=True)}
        >>> Shared(Shelves().spaces).act({"stock": [2, 0, 1, 7]})["order"].shape
        torch.Size([4])
    """

    def __init__(self, spaces: Spaces, hidden: Sequence[int] = (48, 48), floor: float = 0.0) -> None:
        if not spaces.entities:
            raise InputError("policy=shared needs a model with entities: declare them, or choose policy=mlp.")
        widths = each(whole, "policy.hidden", hidden, at_least=1, at_most=8192)
        decisions = _decisions(spaces, spaces.entities)
        system, own = (sum(sizes) for sizes in zip(*(item.outputs for item in decisions), strict=True))
        super().__init__(spaces, widths, own, system, floor)
        self.shares_weights = not any(item.is_matched for item in decisions)
        self._entities = spaces.entities
        """As in training, whatever number it later acts for."""

    def forward(self, observations: Tensor) -> Tensor:
        outputs, taken, pieces = self.outputs(observations), [0, 0], []
        for item in _decisions(self.spaces, self._entities):
            system, own = (outputs[side].narrow(-1, taken[side], item.outputs[side]) for side in (0, 1))
            taken = [taken[0] + item.outputs[0], taken[1] + item.outputs[1]]
            logits = own if item.is_each else system.unflatten(-1, (item.heads, -1))
            logits = _with_a_bell_curve(logits) if item.choices >= FEWEST_ORDERED else logits
            if item.is_matched:
                logits = logits + (own if item.heads == item.entities else own.mT)
            pieces.append(logits)
        return padded_heads(pieces, self.spaces.choices).flatten(1)

    def options(self) -> dict[str, Any]:
        return {**super().options(), "hidden": list(self.widths)}


class _Decision(NamedTuple):
    is_each: bool
    heads: int
    choices: int
    entities: int

    @property
    def is_matched(self) -> bool:
        """Whether it is the system's, but may have a head or a choice for each entity, as "which server" has.

        A summary does not say which entity is which, so each then adds a term of its own.
        """
        return not self.is_each and self.entities > 3 and self.entities in (self.heads, self.choices)

    @property
    def outputs(self) -> tuple[int, int]:
        """Those that it takes from the system, and from each entity."""
        size = self.choices + 2 * (self.choices >= FEWEST_ORDERED)
        matched = self.is_matched * self.heads * self.choices // self.entities
        return (0, size) if self.is_each else (self.heads * size, matched)


def _decisions(spaces: Spaces, entities: int) -> list[_Decision]:
    named = [
        _Decision(item["each"], math.prod(item["shape"]), int(item["options"].get("n", 1)), entities)
        for item in spaces.actions.layout.values()
    ]
    return named or [_Decision(False, spaces.heads, spaces.choices, entities)]


def _with_a_bell_curve(outputs: Tensor) -> Tensor:
    """The logits −sharpness · (choice − centre)², with the choices from −1 to 1, plus a free one for each."""
    centre, sharpness = outputs[..., :1], (2 * outputs[..., 1:2] + 1).clamp(max=7).exp()
    grid = torch.linspace(-1, 1, outputs.shape[-1] - 2, dtype=outputs.dtype, device=outputs.device)
    weights = torch.cat([2 * centre * sharpness, -sharpness], dim=-1)
    return outputs[..., 2:] + nn.functional.linear(weights, torch.stack([grid, grid**2], dim=-1))
