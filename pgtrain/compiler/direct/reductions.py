"""Sums and extremes of a vector, as loops to inline. Numba's own take a third of a second each to compile."""

from typing import Any

import numpy as np

from pgtrain.env import Array


def _count(items: Array) -> int:
    total = 0
    for item in items:
        total += item
    return total


def _sum(items: Array) -> Any:
    total = items.dtype.type(0)
    for item in items:
        total += item
    return total


def _least(items: Array) -> Any:
    least = items[0]
    for item in items:
        least = min(least, item)
    return least


def _most(items: Array) -> Any:
    most = items[0]
    for item in items:
        most = max(most, item)
    return most


REDUCTIONS: dict[tuple[Any, str], Any] = {
    (function, kind): loop
    for functions, kinds, loop in [
        ((sum, np.sum, np.ndarray.sum), "ib", _count),
        ((np.sum, np.ndarray.sum), "f", _sum),
        ((min, np.min, np.ndarray.min), "i", _least),
        ((max, np.max, np.ndarray.max), "i", _most),
    ]
    for function in functions
    for kind in kinds
}
"""By the function and the kind of dtype. The extremes of floats stay with Numba, for their rules on NaN."""
