"""One small network for all the entities of a system."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from pgtrain.actions.named import padded_heads
from pgtrain.core.checks import InputError, each, whole
from pgtrain.env import Array
from pgtrain.policies.compiled import BatchedCompiledPolicy, CompiledPolicy
from pgtrain.policies.compiled_entities import CompiledEntityNetwork
from pgtrain.policies.compiled_stack import OneRow
from pgtrain.policies.elementary import exp
from pgtrain.policies.entities import EntityNetwork
from pgtrain.spaces import Spaces

FEWEST_ORDERED = 4
"""So many choices are taken to be amounts, whose neighbours are alike."""
MOST_LOG_SHARPNESS = 7.0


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
        pieces = []
        for item, logits, terms in self._by_decision(*self.outputs(observations)):
            logits = _with_a_bell_curve(logits) if item.is_ordered else logits
            pieces.append(logits + terms if item.is_matched else logits)
        return padded_heads(pieces, self.spaces.choices).flatten(1)

    def _by_decision(self, *outputs: Tensor) -> Iterator[tuple["_Decision", Tensor, Tensor]]:
        """Each one's outputs and, if it is matched, the entities' terms, by (batch, head, output)."""
        taken = [0, 0]
        for item in _decisions(self.spaces, self._entities):
            system, own = (outputs[side].narrow(-1, taken[side], item.outputs[side]) for side in (0, 1))
            taken = [taken[0] + item.outputs[0], taken[1] + item.outputs[1]]
            logits = own if item.is_each else system.unflatten(-1, (item.heads, -1))
            yield item, logits, own.mT if item.is_matched and item.heads != item.entities else own

    def compiled(self, parameters: Array) -> CompiledPolicy:
        return OneRow(self.batched(parameters, 1))

    def batched(self, parameters: Array, rows: int) -> BatchedCompiledPolicy:
        return _CompiledShared(self, parameters)

    def options(self) -> dict[str, Any]:
        return {**super().options(), "hidden": list(self.widths)}


class _Decision(NamedTuple):
    is_each: bool
    heads: int
    choices: int
    entities: int

    @property
    def is_ordered(self) -> bool:
        return self.choices >= FEWEST_ORDERED

    @property
    def is_matched(self) -> bool:
        """Whether it is the system's, but may have a head or a choice for each entity, as "which server" has.

        A summary does not say which entity is which, so each then adds a term of its own.
        """
        return not self.is_each and self.entities > 3 and self.entities in (self.heads, self.choices)

    @property
    def outputs(self) -> tuple[int, int]:
        """Those that it takes from the system, and from each entity."""
        size = self.choices + 2 * self.is_ordered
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
    centre, sharpness = outputs[..., :1], (2 * outputs[..., 1:2] + 1).clamp(max=MOST_LOG_SHARPNESS).exp()
    grid = torch.linspace(-1, 1, outputs.shape[-1] - 2, dtype=outputs.dtype, device=outputs.device)
    weights = torch.cat([2 * centre * sharpness, -sharpness], dim=-1)
    return outputs[..., 2:] + nn.functional.linear(weights, torch.stack([grid, grid**2], dim=-1))


class _CompiledShared(CompiledEntityNetwork):
    """Each head's outputs lie side by side. What it reads beyond them goes to choices that are masked."""

    def __init__(self, policy: Shared, parameters: Array) -> None:
        spaces, system = policy.spaces, policy.system.shape[1]
        super().__init__(policy, parameters, padding=spaces.choices)
        places = torch.arange(len(self.outputs) - spaces.choices)[None]
        by_entity = places[:, system:].reshape(1, spaces.entities, policy.each.shape[1])
        firsts, grids, matches = list[int](), list[Array](), list[tuple[int, int, int]]()
        for item, own, terms in policy._by_decision(places[:, :system], by_entity):
            if item.is_matched:
                matches += [
                    (len(firsts) + at[0], at[1], place) for at, place in np.ndenumerate(terms[0].numpy())
                ]
            firsts += own[0, :, 2 * item.is_ordered].tolist()
            grid = np.linspace(-1, 1, item.choices) * item.is_ordered
            grids += [np.pad(grid, (0, spaces.choices - item.choices))] * item.heads
        self.firsts, self.grids = np.array(firsts), np.array(grids, parameters.dtype)
        self.matches, self.sharpness = np.array(matches, int).reshape(-1, 3), np.zeros(spaces.heads)
        self.ordered: Array = np.flatnonzero(self.grids.any(axis=1))

    def get(self, row: int, logits: Array) -> None:
        for head, first in enumerate(self.firsts):
            outputs = self.outputs[first:]
            for choice in range(logits.shape[1]):
                logits[head, choice] = outputs[choice]
        for head in self.ordered:
            centre, width = self.outputs[self.firsts[head] - 2], self.outputs[self.firsts[head] - 1]
            sharpness = self.sharpness[head] = exp(min(2 * width + 1, MOST_LOG_SHARPNESS))
            for choice, place in enumerate(self.grids[head]):
                logits[head, choice] += sharpness * place * (2 * centre - place)
        for head, choice, place in self.matches:
            logits[head, choice] += self.outputs[place]

    def set_logit_gradient(self, row: int, logit_gradient: Array) -> None:
        for place in range(len(self.output_gradient)):
            self.output_gradient[place] = 0.0
        for head, first in enumerate(self.firsts):
            gradient = self.output_gradient[first:]
            for choice in range(logit_gradient.shape[1]):
                gradient[choice] += logit_gradient[head, choice]
        for head in self.ordered:
            first, slope, curvature = self.firsts[head], 0.0, 0.0
            for choice, place in enumerate(self.grids[head]):
                slope += logit_gradient[head, choice] * place
                curvature += logit_gradient[head, choice] * place * place
            scale = 2 * self.sharpness[head]
            self.output_gradient[first - 2] = scale * slope
            if 2 * self.outputs[first - 1] + 1 <= MOST_LOG_SHARPNESS:
                self.output_gradient[first - 1] = scale * (2 * self.outputs[first - 2] * slope - curvature)
        for head, choice, place in self.matches:
            self.output_gradient[place] = logit_gradient[head, choice]
