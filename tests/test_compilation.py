"""Compiled code is cached between runs, and is never stale."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import errors_from
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain.estimators import Discounted
from pgtrain.simulation.kernels import bind
from pgtrain.simulation.streams import Stream

SCRIPT = """
import prices
from prices import bonus
from pgtrain.simulation.kernels import bind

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


def test_picks_follow_their_weights():
    weights, stream = np.array([0.0, 1.0, 0.0, 3.0, 4.0, 0.0]), Stream(7)
    picks = np.eye(6)[[stream.pick(weights, 8.0) for _ in range(4000)]]
    assert errors_from(picks, weights / 8) < 3.5
    assert errors_from(picks, [0, 0.2, 0, 0.3, 0.5, 0]) > 5


class Bandit(pgtrain.Env):
    """Numba cannot compile the dictionary."""

    start, choices = (0,), 2

    def __init__(self):
        self.payouts = {0: 0.2, 1: 0.8}

    def step(self, state, action, rng):
        return float(rng.random() < self.payouts[action[0]]), 1.0, False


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
