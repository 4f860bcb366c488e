"""What every kind of copy offers, wherever it lives."""

import math
from collections.abc import Generator
from typing import Any, Protocol

import numpy as np

from pgtrain.core.checks import InputError, shown
from pgtrain.env import Array
from pgtrain.spaces import Spaces

REWARD, DURATION, TERMINATED, TRUNCATED, SEEN = range(5)
"""The columns of a report. From SEEN on it holds the observation, and then the mask, head after head."""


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


def random_play(copies: Copies, spaces: Spaces, number: int, seed: int) -> Generator[bytes, None, None]:
    """The reports of one episode. The seed fixes its events, and the actions are the same for any seed."""
    generator = np.random.default_rng(0)
    try:
        (report,) = copies.reset([number], [seed])
        while True:
            yield report.tobytes()
            if report[TERMINATED] or report[TRUNCATED]:
                return
            (report,) = copies.step([number], random_action(report, spaces, generator)[None])
    finally:
        copies.release(number)


def random_action(report: Array, spaces: Spaces, generator: np.random.Generator) -> Array:
    if spaces.bounds:
        low, high = np.transpose(spaces.bounds)
        is_finite = np.isfinite(low) & np.isfinite(high)
        within = generator.uniform(np.where(is_finite, low, 0), np.where(is_finite, high, 0))
        return np.where(is_finite, within, generator.normal(size=spaces.heads).clip(low, high))
    mask = report[-spaces.heads * spaces.choices :].reshape(spaces.mask_shape)
    return np.asarray((mask * (1 + generator.random(mask.shape))).argmax(axis=1))
