"""The benchmarks still fit the package. Nothing is timed here."""

from importlib import import_module
from pathlib import Path

import pytest
from pgtrain.envs.lost_sales import LostSales

from pgtrain.evaluation.evaluator import Evaluator


@pytest.fixture(autouse=True)
def _from_the_repository(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1])


def test_every_named_benchmark_has_a_main():
    names = import_module("benchmarks.__main__")
    assert all(callable(import_module(f"benchmarks.{name}").main) for name in names.DEFAULT + names.SLOW)


@pytest.mark.parametrize(
    ("demand", "penalty", "optimum"), [("poisson", 4, 4.3953), ("geometric", 4, 10.2402)]
)
def test_the_bounds_on_lost_sales_keep_the_optimum_and_tighter_ones_do_not(demand, penalty, optimum):
    benchmark = import_module("benchmarks.lost_sales")
    assert benchmark.Grid(benchmark.bounded(demand, penalty, 2), 0).cost() == pytest.approx(optimum, abs=5e-5)
    assert benchmark.Grid(LostSales(2, penalty, demand=demand, max_order=4), 0).cost() > optimum + 0.01


def test_the_lost_sales_grid_agrees_with_the_exact_solver():
    benchmark, env = import_module("benchmarks.lost_sales"), LostSales()
    _, policy, _ = benchmark.trained(["experiment=lost_sales", "steps=3e5"], "poisson", 4, 2)
    grid, evaluator = benchmark.Grid(env), Evaluator(env)
    assert grid.cost() == pytest.approx(-evaluator.optimum(), abs=1e-4)
    assert grid.cost(grid.orders_of(policy)) == pytest.approx(-evaluator.score(policy, True).value, abs=1e-3)
