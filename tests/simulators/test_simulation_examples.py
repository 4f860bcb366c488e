"""The SimPy and Ciw examples, untuned. Their policies are scored exactly, on other forms of the models."""

import math

import ciw
import pytest
import torch
from ciw_routing import Dispatch
from routing import Routing
from simpy_admission import Shop
from simulations import naor

import pgtrain
from pgtrain.evaluation import simulated
from pgtrain.rollout.rules import Heuristic
from pgtrain.simulators.mdp import describe


def jobs_under(policy):
    return -pgtrain.evaluate(Routing(arrival=2.5), policy)["greedy_objective"]


@pytest.mark.slow
def test_ciw_counts_jobs_as_the_formula_does():
    fast_only = torch.nn.Linear(3, 3)
    fast_only.weight.data[:], fast_only.bias.data[:] = 0, torch.tensor([50.0, 0, 0])
    report = pgtrain.evaluate(Dispatch(arrival_rate=1.5), fast_only, steps=8000)
    assert abs(report["objective"] + 1) < 1.5 * report["ci95"] < 0.2  # ρ / (1 − ρ), at ρ = 1/2.


class ChosenSpeed(ciw.dists.Distribution):
    """Ciw makes a deep copy of it. Slow service is free, and fast service costs 2."""

    def __init__(self, agent):
        self.agent = agent

    def sample(self, t=None, ind=None):
        fast = self.agent.decide([self.simulation.nodes[1].number_of_individuals], time=t)
        lasts = ciw.dists.Exponential(1.0 + fast).sample()
        self.agent.earn(-2 * fast - (t - ind.arrival_date) - lasts)
        return lasts


class Counter(pgtrain.Simulation):
    observation_size, choices = 1, 2

    def run(self, agent, rng, until=math.inf):
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(0.8)],
            service_distributions=[ChosenSpeed(agent)],
            number_of_servers=[1],
        )
        ciw.Simulation(network).simulate_until_max_time(until)


def test_ciw_may_copy_a_distribution_that_holds_the_agent():
    def rule(seen):
        return seen[0] >= 2

    mdp = describe(Counter())
    found = simulated.estimate(mdp, Heuristic("rule", rule, mdp), 8000, 0)
    assert abs(found.value + 2.0155) < 1.5 * found.ci95 < 0.25
    ciw.seed(0)
    Counter().run(agent := pgtrain.Agent(rule), None, until=5000)
    assert agent.rate == pytest.approx(-2.0155, abs=0.15)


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
