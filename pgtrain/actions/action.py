"""What a model's `actions` hold. Each is a run of heads, with its own distribution and its own limits.

A policy draws what it wants, in the action's units, and `fit` then makes that feasible. The score is that of
the draw, so fitting adds no bias.
"""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from pgtrain.actions.kind import ActionDistribution
from pgtrain.core.checks import InputError, flag, shown, suggestion
from pgtrain.spaces.layout import Layout
from pgtrain.spaces.parts import Parts, as_numbers

ACTIONS: dict[str, type["Action"]] = {}
Seen = dict[str, Tensor]
"""The parts of a batch of observations."""


@dataclass(frozen=True, eq=False)
class Action:
    when: str | None = field(default=None, kw_only=True)

    bounds: ClassVar[tuple[str, ...]] = ()
    """The fields that may name a part."""
    outputs: ClassVar[int] = 1
    """Of a network, for each head."""
    first_deviation: ClassVar[float] = 0.0
    """Of a normal draw, if it makes one."""
    is_differentiable: ClassVar[bool] = False
    """Whether gradients pass from what `fit` gives back to the distribution's mode."""

    def __init_subclass__(cls) -> None:
        ACTIONS[cls.__name__] = cls

    def named_parts(self) -> list[str]:
        return [value for name in self.bounds if isinstance(value := getattr(self, name), str)]

    def laid_out(self, key: str, parts: Parts, earlier: Layout) -> Layout:
        """Its entry in the actions' layout, once its arguments have been checked against the model."""
        layout, gate = self.layout(key, parts), earlier.get(str(self.when), {})
        if layout["each"] and not parts.entities:
            raise InputError(
                f"{key} decides for each entity, and there are none: make start a dict, and name the parts "
                "that have a row for each, as in entities = ('stock',)."
            )
        if self.when is not None and gate.get("kind") != "Choice":
            raise InputError(f"{key} has when={shown(self.when)}: name a Choice that comes before it.")
        if gate.get("each") and not getattr(self, "each", False):
            raise InputError(
                f"{key} is one decision, and when={self.when!r} is one for each entity: drop each."
            )
        options = {item.name: np.asarray(getattr(self, item.name)).tolist() for item in fields(self)}
        shape = [parts.entities] if layout["each"] else []
        return {"kind": type(self).__name__, "options": options, "shape": shape, "choices": 1} | layout

    def layout(self, key: str, parts: Parts) -> Layout:
        """Its "type" and "each" and, where they are not the usual, its "shape" and "choices"."""
        raise NotImplementedError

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


def checked_flags(key: str, action: Action, *names: str) -> list[bool]:
    return [flag(f"{key}.{name}", getattr(action, name)) for name in names]


def shape_of_bound(key: str, value: Any, parts: Parts) -> tuple[int, ...]:
    if not isinstance(value, str):
        if np.isnan(array := as_numbers(key, value)).any():
            raise InputError(f"{key} is {shown(value)}: give a number, an array, or the name of a part.")
        return array.shape
    if value not in parts:
        fix = suggestion(value, parts) if parts else "make start a dict of named parts."
        raise InputError(f"{key} is {value!r}, which names no part: {fix}")
    return parts[value].shape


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
