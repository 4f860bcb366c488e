"""What every kind of copy offers, wherever it lives."""

import math
from typing import Any, Protocol

import numpy as np

from pgtrain.core.checks import InputError, shown
from pgtrain.env import Array
from pgtrain.spaces import Spaces

REWARD, DURATION, TERMINATED, TRUNCATED, SEEN = range(5)
"""The columns of a report. From SEEN on it holds the observation, the mask head after head, and any KPIs."""


def mask_columns(spaces: Spaces) -> slice:
    return slice(first := SEEN + spaces.observation_size, first + spaces.heads * spaces.choices)


class Copies(Protocol):
    """Copies of a simulator, under numbers that the caller chooses. Each gives a row of reports."""

    def reset(self, numbers: list[int], seeds: list[int]) -> Array: ...

    def step(self, numbers: list[int], actions: Array) -> Array: ...

    def release(self, number: int) -> None: ...

    def close(self) -> None: ...


def is_last(report: bytes) -> bool:
    return bool(np.frombuffer(report)[[TERMINATED, TRUNCATED]].any())


def as_number(value: Any, source: str) -> float:
    """A reward or a time of any type that holds one real number, such as a Decimal or a tensor."""
    try:
        item = value if isinstance(value, float | int) or not hasattr(value, "item") else value.item()
        if isinstance(item, list | tuple):
            (item,) = item
        if math.isfinite(item):
            return float(item)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        pass
    raise InputError(f"{source} {shown(value)}: give a finite number.")


def as_reward(amount: Any) -> float:
    """What `earn` was given. An array has an entry for each entity."""
    return as_number(amount.sum() if type(amount) is np.ndarray and amount.size else amount, "earn was given")
