"""The parameters of a user's rule: the finite numbers in a dataclass's fields, however they are nested."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def numeric_fields(rule: Any) -> dict[str, Any]:
    fields = dataclasses.fields(rule) if dataclasses.is_dataclass(rule) and not isinstance(rule, type) else ()
    values = {field.name: getattr(rule, field.name) for field in fields if field.init}
    return {name: value for name, value in values.items() if numbers_in(value)}


def numbers_in(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return numbers_in(value.tolist())
    if type(value) is dict:
        return numbers_in(list(value.values()))
    if isinstance(value, list | tuple):
        return [number for item in value for number in numbers_in(item)]
    return [value] if is_number(value) and math.isfinite(value) else []


def with_numbers(value: Any, numbers: Iterator[Any]) -> Any:
    """A copy, with the next of these in each place that `numbers_in` reads."""
    if isinstance(value, np.ndarray):
        return np.array(with_numbers(value.tolist(), numbers))
    if type(value) is dict:
        return {key: with_numbers(item, numbers) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [with_numbers(item, numbers) for item in value]
        return value._make(items) if hasattr(value, "_make") else type(value)(items)
    return next(numbers) if numbers_in(value) else value


def with_declared_types(rule: Any) -> Any:
    """A copy in which a field that is declared a float is one, although it was given as 15."""
    real = {
        name: with_numbers(value, map(float, numbers_in(value)))
        for name, value in numeric_fields(rule).items()
        if "float" in str(rule.__dataclass_fields__[name].type)
    }
    return dataclasses.replace(rule, **real) if real else rule
