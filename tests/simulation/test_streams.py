"""Random streams."""

import numpy as np
import pytest
from helpers import errors_from

from pgtrain.compiler.kernels import bind
from pgtrain.simulation.streams import Stream, uniform_at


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


@pytest.mark.parametrize(
    ("draw", "mean", "variance"),
    [
        (lambda rng: rng.normal(1.0, 2.0), 1, 4),
        (lambda rng: rng.exponential(2.0), 2, 4),
        (lambda rng: rng.uniform(1.0, 3.0), 2, 1 / 3),
        (lambda rng: rng.integers(5), 2, 2),
        (lambda rng: rng.poisson(2.5), 2.5, 2.5),
        (lambda rng: rng.poisson(900.0), 900, 900),
    ],
)
def test_distributions(draw, mean, variance):
    stream = Stream(1)
    samples = np.array([draw(stream) for _ in range(3000)])
    assert errors_from(samples, mean) < 3.5 < errors_from(samples, mean + 0.2 * variance**0.5)
    assert errors_from((samples - mean) ** 2, variance) < 3.5
