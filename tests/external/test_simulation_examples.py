"""The SimPy and Ciw examples, untuned. Their policies are scored exactly, on other forms of the models."""

import pytest
import torch
from ciw_routing import Dispatch
from routing import Routing
from simpy_admission import Shop
from simulations import naor

import pgtrain


def jobs_under(policy):
    return -pgtrain.evaluate(Routing(arrival=2.5), policy)["greedy_objective"]


def test_ciw_counts_jobs_as_the_formula_does():
    fast_only = torch.nn.Linear(3, 3)
    fast_only.weight.data[:], fast_only.bias.data[:] = 0, torch.tensor([50.0, 0, 0])
    report = pgtrain.evaluate(Dispatch(arrival_rate=1.5), fast_only, steps=8000)
    assert abs(report["objective"] + 1) < 1.5 * report["ci95"] < 0.2  # ρ / (1 − ρ), at ρ = 1/2.


@pytest.mark.slow
def test_the_shop_comes_within_a_hundredth_of_its_optimum(threads):
    threads(2)
    agent = pgtrain.Agent(pgtrain.train(Shop()))
    assert agent.greedy
    assert naor([agent.decide([inside]) for inside in range(10)].index(0)) > 0.99 * 5.7678


@pytest.mark.slow
def test_the_dispatcher_comes_within_a_hundredth_of_its_optimum(threads):
    threads(2)
    assert 1.6066 < jobs_under(pgtrain.train(Dispatch()).policy) < 1.01 * 1.6067
