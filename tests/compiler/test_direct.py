"""A function that is translated directly means what it does in Python. Any other is left to Numba."""

import copy
import math

import numpy as np
import pytest
from helpers import imported
from hypothesis import given, settings
from hypothesis import strategies as st
from maintenance import Machine
from pgtrain.envs.admission import Admission
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.envs.gridworld import Gridworld
from pgtrain.envs.lost_sales import LostSales
from pgtrain.models.mlp import MLP

import pgtrain
from pgtrain.compiler import machine_code, sources
from pgtrain.compiler.direct.translation import DECLINED
from pgtrain.compiler.errors import CannotCompile
from pgtrain.compiler.kernels import bind
from pgtrain.estimators import PPO, SF2, Discounted

PRIMES, WEIGHTS = (2, 3, 5), np.array([0.5, 0.25])


@pytest.fixture
def declined(monkeypatch):
    """Nothing comes from a cache, so that every function is seen by the translator."""
    monkeypatch.setattr(machine_code, "_COMPILER", [np.random.default_rng().random()])
    monkeypatch.setattr("numba.config.CACHE_DIR", "cache")
    monkeypatch.setattr(machine_code, "_entry_points", {})
    DECLINED.clear()
    return DECLINED


class Box:
    def __init__(self):
        self.whole, self.grid = np.array([3, -1, 4, 1, -5]), np.arange(24.0).reshape(2, 3, 4)
        self.small, self.flags = np.array([7, 2]), np.array([True, False, True])
        self.rate, self.is_on, self.nothing, self.out = 0.5, False, None, np.zeros(12)

    def or_one(self):
        return 1 if self.nothing is None else self.nothing + 1

    def pair(self, x, by=2):
        if x > 0:
            return x * by, True
        return 0.5, False


def widening(box, n: int):
    total, steps, last = 0, 0, False
    for outer in range(n):
        for inner in range(outer, -2, -2):
            if inner == 1:
                continue
            if steps > 9:
                break
            total, steps, last = total + box.rate * inner, steps + 1, inner
    while True:
        steps -= 4
        if steps < 0:
            return total + steps + last


def indexing(box, n: int):
    box.out[0], box.out[-1] = box.whole[n], box.grid[n % 2, -1, n // 2]
    for place, item in enumerate(box.whole[n : 2 * n + 1]):
        box.out[1 + place] += item
    for row in box.grid[1, n:]:
        row[n // 2] *= len(box.whole[:n]) + row.size
    chosen = box.whole[1:] if n > 0 else box.whole[:2]
    box.small[0], box.flags[1] = box.rate * 5 * n, n
    first, second = box.small
    return chosen[-1] + len(chosen) + first * second + PRIMES[n % 3] + WEIGHTS[n & 1]


def arithmetic(box, n: int):
    box.out[:4][0] = n // 2 + n % 3 + -7 // 2 + (n >> 1) + n**2 + 2**-1 + abs(n) / 4
    box.out[1] = min(n, 1, box.rate) + max(box.small[1], n) + int(-1.5 * n) + float(n > 0) + math.floor(n / 3)
    box.out[2] = (n and 2.5) + (n or 7) + (not n) + (-2 < n <= 3 != n) + (box.is_on and 1 / 0)
    box.out[3] = box.whole.sum() + sum(box.flags) + box.whole.min() + max(box.whole) + np.sum(box.grid[0, 1])
    return box.or_one()


def calls(box, n: int):
    value, is_positive = box.pair(n)
    value, is_positive = is_positive + box.pair(by=n, x=value)[0], value
    return value - is_positive


@pytest.mark.parametrize("function", [widening, indexing, arithmetic, calls])
def test_a_plain_function_is_translated_and_agrees_with_python(function, declined):
    for n in range(-5, 5):
        compiled, plain = Box(), Box()
        assert bind(function, compiled)(n) == function(plain, n)
        np.testing.assert_equal(vars(compiled), vars(plain))
    assert not declined


def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


def with_arrays(box, n):
    box.out[0] += 1  # If this were kept as well as Numba's code, it would count twice.
    return (box.whole * n).sum()


def mixed(box, n: int):
    return box.pair(n)[0] + with_arrays(box, n) + box.out[0]


def recursive(box, n: int):
    return factorial(n)


def unset(box, n: int):
    for place in range(n):
        found = place
    return found


@pytest.mark.parametrize(
    ("function", "left"), [(mixed, "with_arrays"), (recursive, "factorial"), (unset, "unset")]
)
def test_the_rest_is_left_to_numba(function, left, declined):
    assert bind(function, Box())(4) == function(Box(), 4)
    assert left in declined
    assert "Box.pair" not in declined


def resumed(box, n: int):
    numbered, total = enumerate(box.whole), 0
    for _ in range(n):
        for place, item in numbered:
            total += place * item
    return total


def test_a_stored_enumerate_is_used_up():
    assert bind(resumed, Box())(2) == resumed(Box(), 2) == resumed(Box(), 1)


def test_an_edit_never_meets_stale_code():
    module = imported("def run(box): return cost()\ndef cost(*, rate=2.0): return rate")
    assert bind(module.run, Box())() == 2
    module.cost.__kwdefaults__["rate"] = 30.0
    assert bind(module.run, Box())() == 30
    module = imported("def run(box): return cost(prices)\ndef cost(given): return given.RATE")
    module.prices = imported("RATE = 2.0")
    with pytest.raises(CannotCompile):
        bind(module.run, Box())


def outside(box, n: int):
    if n == 0:
        raise ValueError("nought")
    return box.whole[n]


def test_errors_are_raised_and_an_index_is_checked(declined):
    box = Box()
    kernel = bind(outside, box)
    assert (kernel(4), kernel(-5), declined) == (-5, 3, {})
    for n, error in ((0, ValueError), (5, IndexError), (-6, IndexError)):
        with pytest.raises(error):
            kernel(n)


names = st.sampled_from("abc")
numbers = st.recursive(
    names | st.sampled_from(["1", "-2", "0.5", "n", "box.rate", "box.whole[n]", "box.grid[1, n % 3, -1]"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "and", "or"]), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
        | st.builds("({} if {} < {} else {})".format, inner, inner, inner, inner)
        | st.builds("({} {} 3)".format, inner, st.sampled_from(["//", "%"]))
    ),
    max_leaves=4,
)


def under(heading, lines):
    return [heading, *(f"    {line}" for line in lines)]


def joined(blocks):
    return [line for block in blocks for line in block]


def loop(body, test, jump):
    return under("for _ in range(n, 3):", [f"if {test} > 1: {jump}", *body])


blocks = st.recursive(
    st.builds(
        lambda name, sign, value: [f"{name} {sign} {value}"], names, st.sampled_from(["=", "+="]), numbers
    ),
    lambda inner: (
        st.lists(inner, min_size=2, max_size=3).map(joined)
        | st.builds(
            lambda test, one, other: under(f"if {test}:", one) + under("else:", other), numbers, inner, inner
        )
        | st.builds(loop, inner, numbers, st.sampled_from(["break", "continue", "return b", "a, b = b, a"]))
    ),
    max_leaves=8,
)


@settings(max_examples=40)
@given(st.lists(blocks, min_size=2, max_size=3).map(joined))
def test_random_programs_agree_with_python(lines):
    DECLINED.clear()
    text = "\n".join(
        under("def run(box, n: int):", ["a, b, c = 0, n, 1", *lines, "return a + 3 * b + 7 * c"])
    )
    run, box = imported(text).run, Box()
    kernel = bind(run, box)
    assert [kernel(n) for n in range(-2, 4)] == pytest.approx([run(copy.copy(box), n) for n in range(-2, 4)])
    assert not DECLINED


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "algo"),
    [
        (LostSales(), PPO()),
        (CrissCross(max_jobs=5), PPO()),
        (Admission(), Discounted()),
        (Gridworld(), SF2()),
        (Machine(), PPO()),
    ],
)
def test_no_loop_of_a_run_waits_for_numba(env, algo, declined):
    pgtrain.train(env, MLP(env.spaces), algo, steps=1000, evaluation={"steps": 1000})
    assert not declined
    assert not any(key.endswith(sources.UNCACHED) for key in machine_code._entry_points)
