"""NumPy's rules for the arguments of a draw, such as `size`, alike in Python and in compiled code."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pgtrain.compiler.marks import compiled_as

COMPILED = "pgtrain.compiler.broadcasting"


@compiled_as(f"{COMPILED}:population")
def population(items: Any) -> Any:
    """A new array of the items, where a whole number stands for those below it."""
    return np.arange(items) if np.ndim(items) == 0 else np.array(items)


@compiled_as(f"{COMPILED}:count_of")
def count_of(items: Any) -> int:
    return int(items) if isinstance(items, int | np.integer) else len(items)


@compiled_as(f"{COMPILED}:member")
def member(items: Any, index: int) -> Any:
    return index if isinstance(items, int | np.number) else items[index]


@compiled_as(f"{COMPILED}:precision_of")
def precision_of(numbers: Any) -> float:
    """The gap between 1 and the next float of their kind."""
    is_real = isinstance(numbers, np.ndarray) and numbers.dtype.kind == "f"
    return max(float(np.finfo(numbers.dtype if is_real else float).eps), 2.0**-52)


@compiled_as(f"{COMPILED}:require_default_type")
def require_default_type(dtype: Any) -> None:
    """A draw of any other type is left to Python."""


@compiled_as(f"{COMPILED}:shape_of")
def shape_of(size: Any) -> tuple[int, ...]:
    """NumPy's `size` argument as a tuple."""
    return () if size is None else tuple(np.ravel(size).tolist())


@compiled_as(f"{COMPILED}:broadcast")
def broadcast(sample: Callable[..., Any], size: Any, *parameters: Any) -> Any:
    """Draw as NumPy does: once for each place of `size`, or else of the parameters. `sample` is a method."""
    if size is None and all(isinstance(item, int | float | np.int64) for item in parameters):
        return sample(*parameters)
    if size is None and not any(map(np.ndim, parameters)):
        return sample(*(item.item() if hasattr(item, "item") else float(item) for item in parameters))
    shape = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else shape_of(size)
    columns = [np.broadcast_to(item, shape).ravel().tolist() for item in parameters]
    draws = [sample(*(column[place] for column in columns)) for place in range(int(np.prod(shape)))]
    return np.array(draws).reshape(shape) if draws else np.zeros(shape, int)


@compiled_as("pgtrain.compiler.generic:if_none")
def if_none(tested: Any, then: Any, otherwise: Any) -> Any:
    """A choice between values whose types may differ, which Numba allows only when it is made by type."""
    return then if tested is None else otherwise
