"""A declared action as a policy has it: a run of heads, with its own distribution and its own limits.

A policy draws what it wants, in the action's units, and `fit` then makes that feasible. The score is that of
the draw, so fitting adds no bias.
"""

from typing import Any, ClassVar

import torch
from torch import Tensor

from pgtrain.actions.declared import Declared
from pgtrain.actions.kind import ActionDistribution

ACTIONS: dict[str, type["Action"]] = {}
"""By the name of the kind that each draws."""
Seen = dict[str, Tensor]
"""The parts of a batch of observations."""


class Action(Declared):
    outputs: ClassVar[int] = 1
    """Of a network, for each head."""
    first_deviation: ClassVar[float] = 0.0
    """Of a normal draw, if it makes one."""
    is_differentiable: ClassVar[bool] = False
    """Whether gradients pass from what `fit` gives back to the distribution's mode."""

    def __init_subclass__(cls) -> None:
        ACTIONS[cls.__name__.removeprefix("Drawn")] = cls

    def parameters(self, outputs: Tensor, seen: Seen, deviation: Tensor, unit: Tensor) -> Tensor:
        """Its distribution's, by (batch, head, parameter), from outputs by (batch, head, output).

        Training learns `deviation`, and `unit` is what `measure` gave.
        """
        return outputs

    def means(self, outputs: Tensor, seen: Seen, unit: Tensor) -> Tensor:
        """If it is differentiable: its distribution's mode, from outputs by (batch, head)."""
        raise NotImplementedError

    def measure(self, seen: Seen, heads: int) -> float:
        """The size of a typical draw, where its bounds do not tell. It is 0 if that is not known."""
        return 0.0

    def distribution(self, parameters: Tensor, masks: Tensor) -> ActionDistribution:
        raise NotImplementedError

    def fit(self, wanted: Tensor, seen: Seen, masks: Tensor) -> Tensor:
        """The feasible action that is nearest, by (batch, heads)."""
        raise NotImplementedError


def straight_through(rounded: Tensor, real: Tensor) -> Tensor:
    """The first's values, with the second's gradient."""
    return rounded.detach() + (real - real.detach()) if real.requires_grad else rounded


def bound(value: Any, seen: Seen, like: Tensor) -> Tensor:
    """A number, an array or a part, by (batch, heads)."""
    if isinstance(value, int | float) and not torch.compiler.is_exporting():  # That rounds it to float32.
        return torch.full_like(like, value)
    given = (
        seen[value].reshape(like.shape[0], -1).to(like) if isinstance(value, str) else like.new_tensor(value)
    )
    return given.expand_as(like)
