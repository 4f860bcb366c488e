"""What a model's `actions` hold: each kind's arguments, and the checks on them. It needs no torch."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from pgtrain.core.checks import InputError, flag, number, shown, suggestion, whole
from pgtrain.spaces.layout import Layout
from pgtrain.spaces.parts import Parts, as_numbers

SHORT_OF_ALL = 1 - 1e-12
"""Real shares add up to this much of the total, so that rounding cannot take them past it."""
LARGEST_REQUEST = 1e100


@dataclass(frozen=True, eq=False)
class Declared:
    when: str | None = field(default=None, kw_only=True)

    bounds: ClassVar[tuple[str, ...]] = ()
    """The fields that may name a part."""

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


@dataclass(frozen=True, eq=False)
class Choice(Declared):
    """A whole number from 0 to n − 1.

    Args:
        n: how many choices there are.
        each: whether there is one such number for every entity.
        when: the name of an earlier `Choice`. This one is 0 while that is 0.

    Example:
        >>> Choice(31, each=True, when="truck").n
        31
    """

    n: int
    each: bool = False

    def layout(self, key: str, parts: Parts) -> Layout:
        (each,) = _checked_flags(key, self, "each")
        return {"type": "int64", "each": each, "choices": whole(f"{key}.n", self.n, at_least=1)}


@dataclass(frozen=True, eq=False)
class Amount(Declared):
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

    def layout(self, key: str, parts: Parts) -> Layout:
        is_whole, each = _checked_flags(key, self, "whole", "each")
        if not isinstance(self.up_to, str | None):
            raise InputError(f"{key}.up_to is {shown(self.up_to)}: give the name of a part.")
        given = {"low": self.low, "high": self.high, "up_to": self.up_to or 0}
        shapes = {name: _shape_of_bound(f"{key}.{name}", value, parts) for name, value in given.items()}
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


@dataclass(frozen=True, eq=False)
class Pick(Declared):
    """A truth value for every entity, of which k are true. There are fewer only if the mask leaves fewer.

    Args:
        k: how many to pick.
        when: the name of an earlier `Choice`. Nothing is picked while that is 0.

    Example:
        >>> Pick(5).k
        5
    """

    k: int

    def layout(self, key: str, parts: Parts) -> Layout:
        whole(f"{key}.k", self.k, at_least=1)
        return {"type": "bool", "each": True, "choices": 2}


@dataclass(frozen=True, eq=False)
class Split(Declared):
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

    def layout(self, key: str, parts: Parts) -> Layout:
        is_whole, _ = _checked_flags(key, self, "whole", "keep")
        if _shape_of_bound(f"{key}.total", self.total, parts):
            raise InputError(
                f"{key}.total holds several numbers: give one, or the name of a part that is one."
            )
        if not isinstance(self.total, str):
            (whole if is_whole else number)(f"{key}.total", self.total, at_least=0)
        return {"type": "int64" if is_whole else "float64", "each": True}


def _checked_flags(key: str, action: Declared, *names: str) -> list[bool]:
    return [flag(f"{key}.{name}", getattr(action, name)) for name in names]


def _shape_of_bound(key: str, value: Any, parts: Parts) -> tuple[int, ...]:
    if not isinstance(value, str):
        if np.isnan(array := as_numbers(key, value)).any():
            raise InputError(f"{key} is {shown(value)}: give a number, an array, or the name of a part.")
        return array.shape
    if value not in parts:
        fix = suggestion(value, parts) if parts else "make start a dict of named parts."
        raise InputError(f"{key} is {value!r}, which names no part: {fix}")
    return parts[value].shape
