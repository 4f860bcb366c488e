"""Give a simulator global random numbers of its own, and leave the program's as they were."""

import copy
import pkgutil
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

GLOBAL_GENERATORS = {
    name: pkgutil.resolve_name(name) for name in ("random:random.__self__", "numpy.random:random.__self__")
}
"""`from random import expovariate` binds a method of one. A copy of a simulator must keep the real one."""
_legacy: Any = np.random
_turn = threading.RLock()


class GlobalStreams:
    """Private states of the global generators: `random`, `np.random` and, if imported, Ciw's and torch's."""

    def __init__(self) -> None:
        self._torch: Any = sys.modules.get("torch")
        self._ciw: Any = sys.modules.get("ciw")
        self._bits: Any = None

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

    def keep(self) -> None:
        """Note where the streams in force stand."""
        self._states = (
            random.getstate(),
            _legacy.get_bit_generator(),
            self._ciw and getattr(self._ciw, "rng", None),
            self._torch and self._torch.get_rng_state(),
        )

    def restore(self) -> None:
        for_python, bits, for_ciw, for_torch = self._states
        random.setstate(for_python)
        _legacy.set_bit_generator(bits)
        if self._ciw:
            self._ciw.rng = for_ciw
        if self._torch:
            self._torch.set_rng_state(for_torch)

    def generators(self) -> dict[str, Any]:
        """The generators in force, by name."""
        found = dict(GLOBAL_GENERATORS)
        if self._ciw:
            found["ciw.rng"] = self._ciw.rng
        if self._torch:
            found["torch"] = self._torch.default_generator
        return found

    def snapshot(self) -> list[Any]:
        """Copies of the generators, as they were last kept."""
        with programs_streams_kept():
            self.restore()
            return copy.deepcopy(list(self.generators().values()))


@contextmanager
def programs_streams_kept() -> Iterator[None]:
    """Whoever draws inside must first seed or restore streams of their own."""
    with _turn:
        outer, numpys = GlobalStreams(), _legacy.get_state(legacy=False)
        outer.keep()
        try:
            yield
        finally:
            outer.restore()
            if numpys["has_gauss"]:  # NumPy draws normals in pairs, and a change of bits drops the second.
                _legacy.set_state(numpys)


@contextmanager
def private_streams(seed: int) -> Iterator[GlobalStreams]:
    with programs_streams_kept():
        streams = GlobalStreams()
        streams.seed(seed)
        yield streams
