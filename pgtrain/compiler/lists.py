"""Bring the items of a user's list to one type, since compiled code needs that."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np


def with_like_numbers(items: list[Any]) -> list[Any]:
    """Copies in which a number is a float if its like in another item is, as with fares 100 and 87.5."""
    if all(isinstance(item, Mapping) and item.keys() == items[0].keys() for item in items):
        columns = {key: with_like_numbers([item[key] for item in items]) for key in items[0]}
        return [{key: column[place] for key, column in columns.items()} for place in range(len(items))]
    if all(dataclasses.is_dataclass(item) and type(item) is type(items[0]) for item in items):
        names, copies = [item.name for item in dataclasses.fields(items[0])], [*map(copy.copy, items)]
        for name in names:
            for item, value in zip(
                copies, with_like_numbers([getattr(item, name) for item in items]), strict=True
            ):
                object.__setattr__(item, name, value)
        return copies
    if all(hasattr(item, "_fields") and type(item) is type(items[0]) for item in items):
        return [
            type(items[0])(*row)
            for row in zip(*map(with_like_numbers, map(list, zip(*items, strict=True))), strict=True)
        ]
    if as_array(items) is not None and has_records(items):
        return [*map(Record, zip(*map(with_like_numbers, map(list, zip(*items, strict=True))), strict=True))]
    numbers = [as_array(item if isinstance(item, list | tuple | np.ndarray) else [item]) for item in items]
    if any(array is None or not array.ndim for array in numbers):
        return items
    dtype = np.result_type(*(array for array in numbers if array.size), np.bool_)
    typed = [
        array.astype(dtype if dtype.kind != "b" or all(map(len, numbers)) else np.int64) for array in numbers
    ]
    return [
        array
        if isinstance(item, np.ndarray)
        else _List(array)
        if isinstance(item, list | tuple)
        else array[0]
        for item, array in zip(items, typed, strict=True)
    ]


class Record(tuple[Any, ...]):
    """A tuple whose numbers keep their own types."""


class _List(list[Any]):
    """A list that keeps its type of number even when it is empty."""

    def __init__(self, array: Any) -> None:
        super().__init__(array)
        self.array = array


def as_array(value: Any) -> Any:
    if not isinstance(value, np.ndarray | list | tuple) or isinstance(value, np.matrix | np.ma.MaskedArray):
        return None
    if isinstance(value, np.ndarray) and not value.ndim:
        return None
    if (
        isinstance(value, list | tuple)
        and value
        and hasattr(value[0], "_fields")
        and len(set(map(type, value))) == 1
    ):
        return None
    try:
        array = np.ascontiguousarray(value.array if isinstance(value, _List) else value)
    except (TypeError, ValueError, RuntimeError):
        return None
    return array if array.dtype.kind in "biu" or array.dtype in (np.float32, np.float64) else None


def has_records(value: Any) -> bool:
    """A named tuple, or a list of tuples such as (index, weight), whose integers an array would spoil."""
    if not (isinstance(value, list) and value and all(type(item) is tuple for item in value)):
        return hasattr(value, "_fields") or isinstance(value, Record)
    return len({np.asarray(column).dtype.kind for column in zip(*value, strict=True)}) > 1
