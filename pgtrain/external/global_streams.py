"""Give a simulator global random numbers of its own, and leave the program's as they were."""

import ctypes
import pickle
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_legacy: Any = np.random
_python: Any = vars(random)["_inst"]
_turn = threading.RLock()
GLOBAL_GENERATORS = _python, _legacy.mtrand._rand


def position() -> bytes:
    """It changes whenever `random` or `np.random` is drawn from."""
    return pickle.dumps((random.getstate(), np.random.get_state(legacy=False)))


def reseed(item: object, *seeds: int) -> None:
    """If it is a generator of random numbers."""
    if type(item) is random.Random:
        item.seed(repr(seeds))
    elif isinstance(item, np.random.Generator | np.random.RandomState):
        bits = item.bit_generator if isinstance(item, np.random.Generator) else item._bit_generator
        bits.state = type(bits)([*seeds, 2]).state


def _memory_of_random() -> memoryview | None:
    """The bytes in which CPython keeps the state of `random`, if they are where they are expected.

    Copying them is forty times as quick as `getstate` and `setstate`, which cost as much as a step of SimPy.
    """
    _, (*words, index), _ = random.getstate()
    expected = np.array([index, *words], np.uint32).tobytes()
    first, end = object.__basicsize__, random.Random.__mro__[1].__basicsize__
    if sys.implementation.name != "cpython" or end - first < len(expected):
        return None
    memory = memoryview((ctypes.c_char * len(expected)).from_address(id(_python) + first)).cast("B")
    return memory if memory == expected else None


_memory = _memory_of_random()


class GlobalStreams:
    """Private states of `random`, `np.random` and Ciw's generator, and of torch's unless that is too dear."""

    def __init__(self, with_torch: bool = True) -> None:
        self._torch: Any = sys.modules.get("torch") if with_torch else None
        self._ciw: Any = sys.modules.get("ciw")
        self._bits: Any = None
        self.keep()

    def seed(self, seed: int) -> None:
        """Make these the streams in force, started afresh."""
        random.seed(seed)
        self._bits = self._bits or np.random.MT19937(0)  # It is slow to make.
        _legacy.set_bit_generator(self._bits)
        np.random.seed(seed)
        if self._ciw:
            self._ciw.rng = np.random.default_rng([seed, 1])
        if self._torch:
            self._torch.default_generator.manual_seed(seed + 1)  # Or it would repeat NumPy's bits.

    def positions(self) -> list[bytes]:
        with self.in_force():
            states = random.getstate(), np.random.get_state(legacy=False), self._ciw and self._ciw.rng
            return [*map(pickle.dumps, states)]

    def is_at(self, seed: int) -> bool:
        """Whether nothing has been drawn from these since they were given this seed."""
        with (fresh := GlobalStreams(with_torch=False)).in_force(seed):
            pass
        return fresh.positions() == self.positions()

    def keep(self) -> None:
        """Note where the streams in force stand."""
        self._states = (
            _memory.tobytes() if _memory else random.getstate(),
            _python.gauss_next,
            _legacy.get_bit_generator(),
            self._ciw and getattr(self._ciw, "rng", None),
            self._torch and self._torch.get_rng_state(),
        )

    def restore(self) -> None:
        state: Any
        state, _python.gauss_next, bits, for_ciw, for_torch = self._states
        if _memory:
            _memory[:] = state
        else:
            random.setstate(state)
        _legacy.set_bit_generator(bits)
        if self._ciw:
            self._ciw.rng = for_ciw
        if self._torch:
            self._torch.set_rng_state(for_torch)

    @contextmanager
    def in_force(self, seed: int | None = None) -> Iterator[None]:
        """The first use must give a seed."""
        with programs_streams_kept(self._torch is not None):
            self.restore() if seed is None else self.seed(seed)
            try:
                yield
            finally:
                self.keep()


@contextmanager
def programs_streams_kept(with_torch: bool) -> Iterator[None]:
    with _turn:
        outer = GlobalStreams(with_torch)
        try:
            yield
        finally:
            outer.restore()
