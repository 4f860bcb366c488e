"""The benchmarks still fit the package. Nothing is timed here."""

from importlib import import_module
from pathlib import Path

import pytest
from pgtrain.envs.lost_sales import LostSales

from pgtrain.reports.evaluation import Evaluator


@pytest.fixture(autouse=True)
def _from_the_repository(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1])


def test_every_named_benchmark_has_a_main():
    names = import_module("benchmarks.__main__")
    assert all(callable(import_module(f"benchmarks.{name}").main) for name in names.DEFAULT + names.SLOW)


def test_the_lost_sales_grid_agrees_with_the_exact_solver():
    benchmark, env = import_module("benchmarks.lost_sales"), LostSales()
    _, policy, _ = benchmark.trained(["experiment=lost_sales", "steps=3e5"], "poisson", 4, 2)
    grid, evaluator = benchmark.Grid(env), Evaluator(env)
    assert grid.cost() == pytest.approx(-evaluator.optimum(), abs=1e-4)
    assert grid.cost(grid.orders_of(policy)) == pytest.approx(-evaluator.score(policy, True).value, abs=1e-3)
