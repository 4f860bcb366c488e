"""Random streams."""

import numpy as np
from helpers import errors_from

from pgtrain.compiler.kernels import bind
from pgtrain.simulators.streams import Stream, uniform_at


def test_picks_follow_their_weights():
    weights, stream = np.array([0.0, 1.0, 0.0, 3.0, 4.0, 0.0]), Stream(7)
    picks = np.eye(6)[[stream.pick(weights, 8.0) for _ in range(4000)]]
    assert errors_from(picks, weights / 8) < 3.5
    assert errors_from(picks, [0, 0.2, 0, 0.3, 0.5, 0]) > 5


def _draw_at(counter: int) -> float:
    return uniform_at(counter)


def test_python_and_compiled_code_draw_the_same_numbers():
    assert uniform_at(1) == (0xE220A8397B1DCDAF >> 11) / 2**53  # SplitMix64's first output from seed 0.
    assert all(bind(_draw_at)(counter) == uniform_at(counter) for counter in (0, 1, 12345, 2**62 + 7))
