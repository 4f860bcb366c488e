"""Number distinct states, in code that Numba can compile."""

import sys
from typing import Any

import numpy as np

from pgtrain.compiler.arrays import copy_into
from pgtrain.compiler.kernels import bind
from pgtrain.env import Array

FEWEST_ROWS, FEWEST_ENTRIES = 15_000, 1_000_000
RUN = 16
"""So many states that differ only in their first entry lie side by side, as a step's outcomes often do.

The slots are odd in number, so that steps of this length reach them all.
"""


def room_for(needed: float, held: int, width: int = 1) -> int:
    """The rows to hold: as many as now if that is enough, or else plenty to spare."""
    spare = 8 if needed * width < FEWEST_ENTRIES else 2.5
    return held if needed <= held else max(int(spare * needed), min(FEWEST_ROWS, FEWEST_ENTRIES // width))


def enlarged(array: Array, rows: int) -> Array:
    """`array`, extended with zeros to this many rows. They take no memory until they are written."""
    if len(array) == rows:
        return array
    larger = np.zeros((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class StateIndex:
    """A hash table from a state to its number. Call `make_room` before adding: `add` does not check."""

    free_axes = 1

    def __init__(self, example: Array) -> None:
        self.integers = example.dtype.kind != "f"
        self.count = np.zeros(1, np.int64)
        self.states = np.zeros((1, len(example)), example.dtype)
        self.slots = np.full(2 * RUN + 1, -1, np.int32)

    def make_room(self, states: float, most: int = sys.maxsize) -> None:
        """For this many states, and for some to spare, within `most`."""
        if states > len(self.states):
            rows = min(room_for(states, *self.states.shape), max(most, int(states)))
            self.states = enlarged(self.states, rows)
            self.slots = np.full(2 * len(self.states) | 1, -1, np.int32)
            bind(_rehash, self)()

    def slot_of(self, state: Array) -> int:
        """The slot that holds this state's number, or the empty one where it belongs."""
        mixed, near = np.uint64(0), np.int64(state[0]) & (RUN - 1) if self.integers else 0
        for column in range(len(state)):  # The product wraps around by design.
            fixed_point = state[column] if self.integers else min(max(state[column] * 2.0**20, -1e18), 1e18)
            whole = np.int64(fixed_point) - near * (column == 0)
            mixed = (mixed + np.uint64(whole)) * np.uint64(0x9E3779B97F4A7C15)
        slot: Any = (np.int64(mixed >> np.uint64(33)) * (len(self.slots) - RUN) >> 31) + near
        while self.slots[slot] >= 0 and not _same(self.states[self.slots[slot]], state):
            slot += RUN if slot + RUN < len(self.slots) else RUN - len(self.slots)
        return int(slot)

    def find_or_add(self, state: Array) -> int:
        """`add`, for callers outside compiled code."""
        with np.errstate(over="ignore"):
            return self.add(state)

    def add(self, state: Array) -> int:
        """The state's number, which is new if the state is."""
        slot = self.slot_of(state)
        if self.slots[slot] < 0:
            copy_into(self.states[self.count[0]], state)
            self.slots[slot] = self.count[0]
            self.count[0] += 1
        number: int = self.slots[slot]
        return number


def _same(left: Array, right: Array) -> bool:
    same = True
    for index in range(len(left)):
        same &= left[index] == right[index]
    return same


def _rehash(index: StateIndex) -> None:
    for number in range(index.count[0]):
        index.slots[index.slot_of(index.states[number])] = number
