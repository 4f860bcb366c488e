"""One small network for all the entities of a system."""

import math
from collections.abc import Sequence
from typing import Any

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
        sizes = [(is_each, heads * _outputs_for(choices)) for is_each, heads, choices in _decisions(spaces)]
        own, whole_system = (
            sum(size for is_each, size in sizes if is_each == side) for side in (True, False)
        )
        super().__init__(spaces, widths, own, whole_system, floor)

    def forward(self, observations: Tensor) -> Tensor:
        outputs, taken, pieces = self.outputs(observations), [0, 0], []
        for is_each, heads, choices in _decisions(self.spaces):
            size = _outputs_for(choices)
            own = outputs[is_each].narrow(-1, taken[is_each], heads * size)
            taken[is_each] += heads * size
            own = own.reshape(observations.shape[0], -1, size)
            pieces.append(_with_a_bell_curve(own) if size > choices else own)
        return padded_heads(pieces, self.spaces.choices).flatten(1)

    def options(self) -> dict[str, Any]:
        return {**super().options(), "hidden": list(self.widths)}


def _decisions(spaces: Spaces) -> list[tuple[bool, int, int]]:
    """For each action: whether each entity has it, its heads (for one entity), and their choices."""
    named = [
        (item["each"], 1 if item["each"] else math.prod(item["shape"]), item["options"].get("n", 1))
        for item in spaces.actions.layout.values()
    ]
    return named or [(False, spaces.heads, spaces.choices)]


def _outputs_for(choices: int) -> int:
    return int(choices) + 2 * (choices >= FEWEST_ORDERED)


def _with_a_bell_curve(outputs: Tensor) -> Tensor:
    """The logits −sharpness · (choice − centre)², with the choices from −1 to 1, plus a free one for each."""
    centre, sharpness = outputs[..., :1], (2 * outputs[..., 1:2] + 1).clamp(max=7).exp()
    grid = torch.linspace(-1, 1, outputs.shape[-1] - 2, dtype=outputs.dtype, device=outputs.device)
    weights = torch.cat([2 * centre * sharpness, -sharpness], dim=-1)
    return outputs[..., 2:] + nn.functional.linear(weights, torch.stack([grid, grid**2], dim=-1))
