"""Random streams. A stream is one counter, so each path can own one and a checkpoint can hold them all."""

from enum import IntEnum

import numpy as np

from pgtrain.compiler.marks import compiled_as
from pgtrain.env import Array, scratch
from pgtrain.simulators.sampler import Sampler

_STRIDE, _FIRST, _SECOND, _WORD = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 2**64 - 1


class Purpose(IntEnum):
    """Keeps the streams that one seed gives to different jobs apart."""

    TRAINING = 0
    CALIBRATION = 1
    EVALUATION = 2
    UPDATES = 3
    CRITIC = 4
    PLANNING = 5
    RESTARTS = 6
    PROBING = 7
    VALIDATION = 8


def counters(seed: int, purpose: Purpose, shape: tuple[int, ...]) -> Array:
    """Starting points for independent streams, scattered over 2⁶² positions."""
    return np.random.default_rng([seed, purpose]).integers(2**62, size=shape)


def _in_machine_words(counter: int) -> float:
    bits = np.uint64(counter) * np.uint64(_STRIDE)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(_FIRST)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(_SECOND)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@compiled_as(_in_machine_words)
def uniform_at(counter: int) -> float:
    """The number at a position of the SplitMix64 sequence (Steele, Lea and Flood), in [0, 1)."""
    bits = int(counter) * _STRIDE & _WORD
    bits = (bits ^ bits >> 30) * _FIRST & _WORD
    bits = (bits ^ bits >> 27) * _SECOND & _WORD
    return ((bits ^ bits >> 31) >> 11) * 2.0**-53


def uniforms_at(counters: Array) -> Array:
    """`uniform_at`, for an array."""
    bits = counters.astype(np.uint64) * np.uint64(_STRIDE)
    bits = (bits ^ bits >> 30) * np.uint64(_FIRST)
    bits = (bits ^ bits >> 27) * np.uint64(_SECOND)
    return np.asarray(((bits ^ bits >> 31) >> 11) * 2.0**-53)


class Stream(Sampler):
    """Pseudo-random draws."""

    def __init__(self, counter: int = 0) -> None:
        self.counter, self.ahead = scratch(1, np.int64), scratch(1)
        self.seek(counter)

    def seek(self, counter: int) -> None:
        self.counter[0], self.ahead[0] = counter, uniform_at(counter + 1)

    def random(self) -> float:
        """Each number is worked out one draw early, so that a branch on it need not wait."""
        draw: float = self.ahead[0]
        self.seek(self.counter[0] + 1)
        return draw

    real = random
