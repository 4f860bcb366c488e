"""The models in examples/published give their baselines' known figures."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from flights import Flights

import pgtrain
from pgtrain.estimators import Auto
from pgtrain.evaluation.evaluator import Evaluator


@pytest.fixture
def rules(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1])
    return import_module("benchmarks.published_rules")


def assert_its_baseline_earns(env, known, steps, wrong_by):
    evaluator = Evaluator(env, steps=steps, max_states=0)
    found = evaluator.score(*evaluator.rules.values())
    assert abs(found.value - known) < 2 * found.ci95 < abs(found.value - known * (1 + wrong_by))


@pytest.mark.parametrize(("lead_time", "penalty", "optimum"), [(1, 4, 6.899), (4, 39, 13.910)])
def test_the_serial_chain(rules, lead_time, penalty, optimum):
    env = rules.Chain(lead_time, penalty)
    assert env.clark_and_scarf()[0] == pytest.approx(optimum, abs=1e-3)
    assert_its_baseline_earns(env, -optimum, 4e5, 0.06)


def test_the_ten_stores(rules):
    assert_its_baseline_earns(rules.Stores(1), -1307.6, 1e5, 0.02)


@pytest.mark.slow
def test_the_models_that_compile(rules):
    assert_its_baseline_earns(rules.Replenishment(), -2251.7, 2e5, 0.005)
    assert_its_baseline_earns(rules.Bandit(100), 0.932 * 0.1238002, 5e4, 0.005)
    assert_its_baseline_earns(call := rules.MaxCall(50), call.european_value(), 2e5, 0.02)


def network(seats, periods):
    """Two flights through a hub. Cheap requests come in the first half, and dear ones in the second."""
    products = [(1, 0, 0, 10), (1, 0, 1, 80), (0, 2, 0, 10), (0, 2, 1, 80), (1, 2, 0, 20), (1, 2, 1, 160)]
    lines = ["# periods", periods, "", 2, f"1 0 {seats}", f"0 2 {seats}", len(products)]
    lines += [" ".join(map(str, product)) for product in products]
    for period in range(periods):
        cells = (f"[ {a} {b} {dear} ]\t{(dear == (period >= periods / 2)) / 3}" for a, b, dear, _ in products)
        lines.append("\t".join([str(period), *cells]))
    Path("network.txt").write_text("\n".join(map(str, lines)))
    return Flights("network.txt")


def test_flights_are_read_and_bid_prices_keep_a_seat_for_the_dear_fares(rules):
    env = network(seats=1, periods=40)
    assert env.uses.tolist() == [[1, 0], [1, 0], [0, 1], [0, 1], [1, 1], [1, 1]]
    assert np.all(rules.bid_price_revenues(env, 3) == 160)


@pytest.mark.slow
def test_ppo_keeps_seats_through_a_long_season():
    """No policy earns over 160 for each pair of seats, and accepting every request earns an eighth of it."""
    result = pgtrain.train(
        network(50, 200), algo=Auto(estimators=["ppo"]), steps=2**20, evaluation={"steps": 1e5}
    )
    assert result.summary["recommended_objective"] > 0.98 * 50 * 160
