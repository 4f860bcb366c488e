"""Give an environment global random numbers of its own, and leave the program's as they were."""

import pickle
import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

_legacy: Any = np.random
_turn = threading.RLock()


def position() -> bytes:
    """It changes whenever `random` or `np.random` is drawn from."""
    return pickle.dumps((random.getstate(), np.random.get_state(legacy=False)))


class GlobalStreams:
    """Private states of `random`, `np.random` and torch's generator."""

    def __init__(self) -> None:
        self._states = random.Random(0).getstate(), np.random.MT19937(0), torch.Generator().get_state()

    @contextmanager
    def in_force(self, seed: int | None = None) -> Iterator[None]:
        with _turn:
            outer = _exchange(self._states)
            try:
                if seed is not None:
                    random.seed(seed)
                    np.random.seed(seed)
                    torch.default_generator.manual_seed(seed + 1)  # Or it would repeat NumPy's bits.
                yield
            finally:
                self._states = _exchange(outer)


def _exchange(states: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
    earlier = random.getstate(), _legacy.get_bit_generator(), torch.get_rng_state()
    random.setstate(states[0])
    _legacy.set_bit_generator(states[1])
    torch.set_rng_state(states[2])
    return earlier
