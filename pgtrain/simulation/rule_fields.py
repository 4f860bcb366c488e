"""The parameters of a user's rule: the fields of a dataclass that hold a number, or a short list of them."""

import dataclasses
from typing import Any

import numpy as np

from pgtrain.env import Array

LONGEST_FIELD = 32


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def numeric_fields(rule: Any) -> dict[str, Any]:
    fields = dataclasses.fields(rule) if dataclasses.is_dataclass(rule) and not isinstance(rule, type) else ()
    values = {field.name: getattr(rule, field.name) for field in fields if field.init}
    return {name: value for name, value in values.items() if _is_tunable(value)}


def _is_tunable(value: Any) -> bool:
    items = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    return 0 < len(items) <= LONGEST_FIELD and all(map(is_number, items)) and bool(np.isfinite(items).all())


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
        return numbers
    return type(like)(numbers.tolist()) if isinstance(like, list | tuple) else numbers[0].item()
