"""Named parts, in the form that compiled code reads and assigns as it would a dict's.

Each part has arrays of its own type, which are loaded from a flat vector and stored back into it.
"""

import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any, Self

import numpy as np
from numba.core import types
from numba.extending import overload

from pgtrain.compiler.checking import refuse
from pgtrain.compiler.fields import FIELDS, METHODS, StructType
from pgtrain.compiler.structs import item_of
from pgtrain.env import Array

TURNS = 8
"""How often one call can assign to an array part. Python takes a call that does so more often."""


class _Number:
    def __init__(self, places: Array, dtype: str) -> None:
        self.place, self.cell, self.is_exact = int(places), np.zeros(1, dtype), dtype != "float64"

    def load(self, vector: Array) -> None:
        self.cell[0] = vector[self.place]

    def store(self, vector: Array) -> None:
        vector[self.place] = self.cell[0]

    def get(self) -> Any:
        return self.cell[0]

    def set(self, value: Any) -> None:
        self.cell[0] = value
        if self.is_exact and self.cell[0] != value:
            raise ValueError("a part cannot hold this value")


class _Array:
    """Assigning takes the next of its arrays, since a name for the old value must keep that value."""

    def __init__(self, places: Array, dtype: str) -> None:
        self.places, self.turn, self.is_exact = places.flatten(), np.zeros(1, np.int64), dtype != "float64"
        self.arrays = np.zeros((1 + TURNS, *places.shape), dtype)
        self.rows = self.arrays.reshape(1 + TURNS, -1)

    def load(self, vector: Array) -> None:
        self.turn[0] = 0
        for index in range(len(self.places)):
            self.rows[0, index] = vector[self.places[index]]

    def store(self, vector: Array) -> None:
        row = self.rows[self.turn[0]]
        for index in range(len(self.places)):
            vector[self.places[index]] = row[index]

    def get(self) -> Array:
        array: Array = self.arrays[self.turn[0]]
        return array

    def set(self, value: Any) -> None:
        given = np.asarray(value)
        if given.ndim and given.shape != self.arrays.shape[1:]:
            raise ValueError("a part is given another shape")
        is_itself = given.ctypes.data == self.rows[self.turn[0]].ctypes.data  # As after +=.
        if not (is_itself and given.flags.c_contiguous):
            self.fill(given.ravel(), min(given.ndim, 1))

    def fill(self, items: Array, stride: int) -> None:
        if self.turn[0] == TURNS:
            raise ValueError("a part is assigned too often")
        self.turn[0] += 1
        row, is_changed = self.rows[self.turn[0]], False
        for index in range(len(row)):
            row[index] = items[index * stride]
            is_changed |= row[index] != items[index * stride]
        if self.is_exact and is_changed:
            raise ValueError("a part cannot hold this value")


class _NoParts:
    def load(self, vector: Array) -> None:
        pass

    store = load


class _Both:
    """Compiled code cannot loop over objects of unlike types, so they are chained."""

    def __init__(self, one: Any, other: Any) -> None:
        self.one, self.other = one, other

    def load(self, vector: Array) -> None:
        self.one.load(vector)
        self.other.load(vector)

    def store(self, vector: Array) -> None:
        self.one.store(vector)
        self.other.store(vector)


class CompiledParts:
    """It serves as the dict too."""

    def __init__(self, places: Mapping[str, Array], dtypes: Mapping[str, str]) -> None:
        parts = {name: (_Array if np.ndim(at) else _Number)(at, dtypes[name]) for name, at in places.items()}
        vars(self).update({f"[{name}]": part for name, part in parts.items()})
        self.every_part: Any = reduce(_Both, parts.values(), _NoParts())  # type: ignore[arg-type]

    def unpack(self, vector: Array) -> Self:
        self.every_part.load(vector.reshape(-1))
        return self

    def pack(self, parts: Self, vector: Array) -> None:
        self.every_part.store(vector.reshape(-1))

    def write(self, given: Any, vector: Array) -> Array:
        self.every_part.load(vector)
        operator.ior(self, given)  # type: ignore[no-untyped-call]
        self.every_part.store(vector)
        return vector


def _names_of(owner: Any) -> list[str] | None:
    is_ours = isinstance(owner, StructType) and METHODS[owner.name].get("unpack") is CompiledParts.unpack
    return [name[1:-1] for name in FIELDS[owner.name] if name[0] == "["] if is_ours else None


def _is_a_part(owner: Any, key: Any) -> bool:
    if (names := _names_of(owner)) is None or not isinstance(key, types.StringLiteral | types.UnicodeType):
        return False
    if getattr(key, "literal_value", None) not in names:
        refuse("compiled code needs the name of a part typed out, as in state['stock']")
    return True


def _get_item(owner: Any, key: Any) -> Any:
    keys = getattr(getattr(owner, "instance_class", None), "dict_keys", ())
    if getattr(key, "literal_value", None) in keys:  # It stands for a dict: see `rewriting.py`.
        place = keys.index(key.literal_value)
        return lambda owner, key: owner[place]
    return (lambda owner, key: item_of(owner, key).get()) if _is_a_part(owner, key) else None


def _set_item(owner: Any, key: Any, value: Any) -> Any:
    return (lambda owner, key, value: item_of(owner, key).set(value)) if _is_a_part(owner, key) else None


def _update(owner: Any, given: Any) -> Any:
    """`parts |= given`, which assigns every part."""
    if not (names := _names_of(owner)):
        return None
    lines = "".join(f"    owner[{name!r}] = given[{name!r}]\n" for name in names)
    exec(f"def update(owner, given):\n{lines}    return owner", defined := dict[str, Any]())
    return defined["update"]


for _operator, _function in (
    (operator.getitem, _get_item),
    (operator.setitem, _set_item),
    (operator.ior, _update),
):
    overload(_operator, prefer_literal=True, strict=False, jit_options={"forceinline": True})(_function)
