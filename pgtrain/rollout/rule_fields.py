"""The parameters of a user's rule: the fields of a dataclass that hold a number, or an array of them."""

import dataclasses
from typing import Any

import numpy as np

from pgtrain.env import Array


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def numeric_fields(rule: Any) -> dict[str, Any]:
    fields = dataclasses.fields(rule) if dataclasses.is_dataclass(rule) and not isinstance(rule, type) else ()
    values = {field.name: getattr(rule, field.name) for field in fields if field.init}
    return {name: value for name, value in values.items() if _is_tunable(value)}


def _is_tunable(value: Any) -> bool:
    try:
        items = np.asarray(value, object).ravel().tolist()
    except ValueError:  # Its rows differ in shape.
        return False
    return bool(items) and all(map(is_number, items)) and bool(np.isfinite(items).all())


def with_declared_types(rule: Any) -> Any:
    """A copy in which a field that is declared a float is one, although it was given as 15."""
    real = {
        name: shaped_like(value, np.ravel(value) * 1.0)
        for name, value in numeric_fields(rule).items()
        if "float" in str(rule.__dataclass_fields__[name].type)
    }
    return dataclasses.replace(rule, **real) if real else rule


def shaped_like(like: Any, numbers: Array) -> Any:
    if isinstance(like, np.ndarray):
        return numbers.reshape(like.shape)
    if not isinstance(like, list | tuple):
        return numbers[0].item()
    items = [*map(shaped_like, like, numbers.reshape(len(like), -1))]
    return like._make(items) if hasattr(like, "_make") else type(like)(items)
