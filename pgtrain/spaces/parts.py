"""Named parts of a state, an observation or an action. Inside pgtrain they lie end to end in a flat vector.

Their layout is plain data, so it travels in a checkpoint. It gives each name a "shape", a "type", and whether
there is a row for "each" entity. An entity array that never changes has its "values" too, and a part that
`observe` returns is "observed". An action also has its number of "choices", its "kind" and that kind's
"options".
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pgtrain.core.checks import InputError, shown, suggestion
from pgtrain.spaces.layout import Layout


@dataclass(frozen=True, eq=False)
class Part:
    shape: tuple[int, ...]
    dtype: str
    each: bool
    span: slice
    is_fixed: bool
    values: NDArray[Any] | None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def places(self) -> NDArray[Any]:
        return np.arange(self.span.start, self.span.stop).reshape(self.shape)


class Parts(dict[str, Part]):
    """It is empty for a flat vector."""

    def __init__(self, layout: Layout | None = None) -> None:
        self.layout, self.size = layout or {}, 0
        for name, item in self.layout.items():
            span = slice(self.size, self.size + math.prod(item["shape"]))
            values = np.array(item["values"], float) if item.get("values") else None
            self[name] = Part(
                tuple(item["shape"]), item["type"], item["each"], span, "values" in item, values
            )
            self.size = span.stop
        self.sizes = [part.size for part in self.values()]
        self.entities = next((part.shape[0] for part in self.values() if part.each), 0)

    def entry_names(self) -> tuple[str, ...]:
        return tuple(
            name + (str(list(place)) if place else "")
            for name, part in self.items()
            for place in np.ndindex(part.shape)
        )

    def split(self, rows: Any) -> dict[str, Any]:
        """Views of an array or a tensor, whose last axis is the vector."""
        if isinstance(rows, np.ndarray):
            pieces = [rows[..., part.span] for part in self.values()]
        else:  # Its gradient is one array, where that of slices is one for each.
            pieces = rows.split_with_sizes(self.sizes, -1) if self else []
        return {
            name: piece if len(part.shape) == 1 else piece.reshape((*rows.shape[:-1], *part.shape))
            for (name, part), piece in zip(self.items(), pieces, strict=True)
        }

    def typed(self, rows: NDArray[Any]) -> dict[str, Any]:
        """Copies, each in its own type."""
        return {name: item.astype(self[name].dtype)[()] for name, item in self.split(rows).items()}

    def shown(self, vector: NDArray[Any]) -> str:
        style: dict[str, Any] = {"threshold": 8, "separator": ", ", "formatter": {"all": "{:.8g}".format}}
        texts = (f"{name}={np.array2string(item, **style)}" for name, item in self.split(vector).items())
        return f"({' '.join(', '.join(texts).split())})"

    def join(self, key: str, given: Any) -> NDArray[Any]:
        """A vector from a dict of one state, or a matrix from one of a batch. Other keys are ignored."""
        arrays = {name: self._array(key, given, name) for name in self}
        return side_by_side(key, {name: (arrays[name], part.shape) for name, part in self.items()})

    def entities_in(self, key: str, given: Any) -> int:
        """Their number in such a dict, which need not be that of this layout."""
        for name, part in self.items():
            if part.each and (part.values is None or name in getattr(given, "keys", tuple)()):
                shape = self._array(key, given, name).shape
                return shape[-len(part.shape)] if len(shape) >= len(part.shape) else self.entities
        return self.entities

    def _array(self, key: str, given: Any, name: str) -> NDArray[Any]:
        if not hasattr(given, "keys"):
            raise InputError(f"{key} is {shown(given)}: give a dict with the keys {', '.join(self)}.")
        if name in given:
            return as_numbers(f"{key}[{name!r}]", given[name])
        if (values := self[name].values) is None:
            raise InputError(f"{key} has no part {name!r}: give it, beside {shown(list(given.keys()))}.")
        return values

    def resized(self, entities: int) -> Layout:
        """The layout for another number of entities, whose arrays are then not known."""
        return {
            name: {key: None if key == "values" else value for key, value in item.items()}
            | {"shape": [entities, *item["shape"][1:]] if item["each"] else item["shape"]}
            for name, item in self.layout.items()
        }


def as_numbers(key: str, value: Any) -> NDArray[Any]:
    try:
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"{key} is {shown(value)}: give a number, or an array of numbers.")
    return array


def side_by_side(key: str, arrays: Mapping[str, tuple[NDArray[Any], tuple[int, ...]]]) -> NDArray[Any]:
    """Flatten each array to its shape's size, and join them. One with no batch axis serves every row."""
    batch: tuple[int, ...] = ()
    for name, (array, shape) in arrays.items():
        if array.shape != shape:
            batch = batch or array.shape[:1]
            if not batch or array.shape != (*batch, *shape):
                raise InputError(
                    f"{key}[{name!r}] has shape {array.shape}: give {shape}, or a batch of that."
                )
    columns = [
        np.broadcast_to(array, (*batch, *shape)).reshape(*batch, -1) for array, shape in arrays.values()
    ]
    return np.concatenate(columns, axis=-1, dtype=float)


def no_such_part(what: str, name: object, names: Any) -> InputError:
    fix = suggestion(str(name), names) if names else "remove it."
    return InputError(f"{what} has no part {shown(name)}: {fix}")
