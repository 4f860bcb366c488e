"""Compiled code is cached between runs, and is never stale."""

import math
import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain.compiler import sources
from pgtrain.compiler.kernels import bind
from pgtrain.estimators import Discounted
from pgtrain.exact.state_index import StateIndex
from pgtrain.policies import dense
from pgtrain.policies.elementary import exp

SCRIPT = """
import prices
from prices import bonus
from pgtrain.compiler import sources
from pgtrain.compiler.kernels import bind
from pgtrain.exact.state_index import StateIndex

class Shop:
    def takings(self):
        return prices.price() + bonus()

def total(shop):
    return shop.takings()

print("total", bind(total, Shop())())
"""


def test_the_cache_is_used_until_a_helper_or_constant_in_another_file_changes(tmp_path):
    Path("shop.py").write_text(SCRIPT)
    settings = {
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "NUMBA_DEBUG_CACHE": "1",
        "PYTHONDONTWRITEBYTECODE": "1",
    }

    def run(constant, bonus):
        Path("prices.py").write_text(
            f"BASE = {constant}\ndef price(): return BASE\ndef bonus(): return {bonus}"
        )
        printed = subprocess.check_output([sys.executable, "shop.py"], env=os.environ | settings, text=True)
        return int(printed.split()[-1]), "data loaded" in printed

    assert [run(1, 10), run(1, 10), run(2, 10), run(2, 20)] == [
        (11, False),
        (11, True),
        (12, False),
        (22, False),
    ]
    for file in (tmp_path / "cache").rglob("*.nbc"):
        file.write_bytes(b"damaged")
    assert run(2, 20) == (22, False)


RATE = 1.0


def rate():
    return RATE


def scaled(box, factor: float):
    return rate() * factor * box.values[0] + box.offset


class Box:
    def __init__(self):
        self.values, self.offset, self.label = np.ones(1), 0.5, "not a number"


def test_arrays_are_live_and_a_changed_global_is_seen_in_the_same_process(monkeypatch):
    box = Box()
    kernel = bind(scaled, box)
    box.values[0] = 3
    assert kernel(2.0) == 6.5
    monkeypatch.setitem(globals(), "RATE", 10.0)
    assert bind(scaled, box)(2.0) == 60.5


class Bandit(pgtrain.Env):
    """Numba cannot compile a fraction."""

    start, choices = (0,), 2

    def __init__(self):
        self.payouts = [Fraction(1, 5), Fraction(4, 5)]

    def step(self, state, action, rng):
        return float(rng.normal() < 9 * float(self.payouts[action[0]]) - 4.5), 1.0, False


def test_an_environment_that_cannot_be_compiled_still_trains(caplog):
    env = Bandit()
    algo = Discounted(discount=0, paths=20, window=20, step_size=0.05)
    summary = pgtrain.train(env, Linear(env.spaces), algo, steps=8000, evaluation={"steps": 2000}).summary
    assert (summary["engine"], summary["exact"]) == ("autograd", False)
    assert summary["objective"] > 0.7
    (line,) = [record.getMessage() for record in caplog.records if record.name.startswith("pgtrain")]
    assert "plain Python" in line
    assert "payouts" in line
    with pytest.raises(pgtrain.InputError, match="Numba cannot compile Bandit"):
        pgtrain.train(env, Linear(env.spaces), engine="compiled")


def exponential(box, x: float):
    return exp(x)


@given(st.floats(-700, 700))
def test_exp_has_13_digits(x):
    assert bind(exponential, Box())(x) == pytest.approx(math.exp(x), rel=1e-13, abs=0)


class Layer:
    def __init__(self, rows, ins, outs):
        normal = np.random.default_rng(0).standard_normal
        self.inputs, self.matrix, self.upstream = (
            normal((rows, ins)),
            normal((ins + 1, outs)),
            normal((rows, outs)),
        )
        self.transposed, self.flat = self.matrix[:-1].T.copy(), normal((ins + 1) * outs + 3)
        self.outputs, self.back = np.zeros((2, rows, outs)), np.zeros((2, rows, ins))


def all_products(layer):
    dense.affine(layer.inputs, layer.matrix, layer.outputs[0])
    dense.rectified_affine(layer.inputs, layer.matrix, layer.outputs[1])
    dense.add_gradient(layer.inputs, layer.upstream, layer.flat)
    dense.backpropagate(layer.upstream, layer.transposed, layer.inputs, layer.back[0])
    dense.backpropagate_by_rows(layer.upstream, layer.matrix, layer.inputs, layer.back[1])


@pytest.mark.parametrize("shape", [(5, 63, 63), (1, 64, 63), (3, 21, 40)])
def test_vector_instructions_equal_numpy_for_every_size_of_tile(shape):
    compiled, plain = Layer(*shape), Layer(*shape)
    bind(all_products, compiled)()
    all_products(plain)
    for name in ("outputs", "flat", "back"):
        np.testing.assert_allclose(getattr(compiled, name), getattr(plain, name), atol=1e-12)


def test_only_code_that_prints_is_compiled_afresh_in_each_process():
    keys = [sources.fingerprint([function]) for function in (StateIndex.make_room, lambda: print())]
    assert [key.endswith(sources.UNCACHED) for key in keys] == [False, True]
