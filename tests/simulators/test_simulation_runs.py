"""Each run of a `Simulation` has its own state, clock and random numbers, however its author wrote it."""

import copy
import gc
import pickle
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import simpy
import torch
from gymnasium.utils import EzPickle
from simpy_admission import Shop
from simulation_helpers import score, simulation
from simulations import Below, Loop, naor

import pgtrain
from pgtrain import InputError
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe


def test_a_generator_with_no_seed_gets_a_warning(caplog):
    def run(self, agent, rng):
        own = random.Random()
        while True:
            agent.decide([own.random()], time=0)

    describe(simulation(run))
    assert "one seed gives two different runs" in caplog.text


def test_runs_are_unwound_and_large_data_is_shared(capsys):
    unwound, seen = [], set()

    def run(self, agent, rng):
        seen.add((id(self.demands), len(self.log)))
        self.log.append(1)
        try:
            while True:
                print("a customer arrives")
                agent.decide([rng.choice(self.demands[:9])], time=0)
        finally:
            unwound.append(1)

    model = simulation(run)
    model.demands, model.log = np.arange(20_000), []
    mdp = describe(model)
    seen.clear(), unwound.clear()
    paths = simulator_of(mdp, 5, 0, 0)
    assert seen == {(id(model.demands), 0)}
    del mdp, paths
    gc.collect()
    assert len(unwound) == 5
    assert 10 < capsys.readouterr().out.count("\n") < 100


def test_a_generator_on_self_is_seeded_for_each_run_and_horizon_is_the_authors_word():
    def run(self, agent, rng):
        for _ in range(3 * self.horizon):
            agent.decide([0])
            agent.earn(self.own.random() + self.older.random())

    model = simulation(run, horizon=2)
    model.own, model.older = np.random.default_rng(1), random.Random(1)
    found = score(model, lambda observation: 0)
    assert abs(found.value - 6) < 1.5 * found.ci95 < 0.5


def test_runs_with_few_decisions_last_from_time_zero():
    def shift(self, agent, rng):
        for now in np.sort(rng.uniform(0, 10, rng.poisson(1))):
            agent.decide([0], time=now)
        agent.earn(10, time=10)

    assert score(simulation(shift), lambda observation: 0, 10_000).value == pytest.approx(1, abs=0.01)


def test_an_agents_rate_holds_over_several_runs():
    agent = pgtrain.Agent(Below(4))
    for seed in range(3):
        Shop().run(agent, np.random.default_rng(seed), until=2000)
    assert agent.rate == pytest.approx(naor(4), rel=0.05)


def test_a_clock_in_a_global_is_refused():
    def run(self, agent, rng):
        def process():
            while True:
                yield shared[0].timeout(rng.random())
                agent.decide([0], time=shared[0].now)

        shared[:] = [simpy.Environment()]
        shared[0].process(process())
        shared[0].run()

    shared = []
    with pytest.raises(InputError, match="not in a global"):
        describe(simulation(run))


def seeded_globally():
    np.random.seed(42)
    return np.random


def seeded_in_python():
    random.seed(42)
    return random


FIXED = [seeded_globally, seeded_in_python, lambda: random.Random(42), lambda: np.random.default_rng(42)]


@pytest.mark.parametrize("generator", FIXED)
def test_a_fixed_seed_is_overruled_or_else_refused(generator):
    def draws_later(self, agent, rng):
        own = generator()
        agent.decide([0])
        agent.earn(own.random())

    def draws_at_once(self, agent, rng):
        own = generator()
        while True:
            agent.decide([own.random(), rng.random()], time=0)

    def draws_ahead(self, agent, rng):
        for demand in demands():
            agent.earn(demand * agent.decide([0]))

    def demands():
        own = generator()
        return [own.random() for _ in range(7)]

    found = score(simulation(draws_later), lambda observation: 0, 400)
    assert abs(found.value - 0.5) < 1.5 * found.ci95 < 0.1
    for run in (draws_at_once, draws_ahead):
        with pytest.raises(InputError, match="draws from a fixed seed"):
            describe(simulation(run))


@pytest.mark.parametrize("generator", FIXED)
def test_a_deterministic_run_may_set_a_seed(generator, caplog):
    def run(self, agent, rng):
        self.own = generator()
        agent.earn(3 * agent.decide([0]))

    assert (score(simulation(run), lambda observation: 1, 100).value, caplog.text) == (3, "")


def test_a_mask_that_only_rare_states_need_is_known_from_the_start():
    def run(self, agent, rng):
        for day in range(10**9):
            agent.decide([0], time=day, mask=[True, False] if day == 5000 else None)

    assert simulation(run).spaces.masked
    assert not Loop().spaces.masked


def test_an_attribute_that_copying_changes_is_refused():
    class Plant(EzPickle):
        def __init__(self, days=120):
            super().__init__()
            self.days = days

    model = Loop()
    model.plant = Plant(365)
    with pytest.raises(InputError, match=r"its copy has another plant.days"):
        describe(model)


def test_a_function_on_self_reads_its_own_run():
    class Store(pgtrain.Simulation):
        choices = 2

        def __init__(self):
            self.stock, self.worth = 0, lambda: self.stock

        def run(self, agent, rng):
            self.stock += 5 * agent.decide([0])
            agent.earn(self.worth())

    assert score(Store(), lambda observation: 1, 100).value == 5


def test_large_data_that_a_run_changes_late_is_not_shared_in_silence():
    def run(self, agent, rng):
        for day in range(10**9):
            agent.decide([0], time=day)
            self.log[0] += day > 400

    model = simulation(run)
    model.log = np.zeros(20_000)
    with pytest.raises(InputError, match=r"A run changed Mine.log"):
        score(model, lambda observation: 0, 32 * 2000)


def test_a_long_run_that_returns_is_an_episode():
    def year(self, agent, rng):
        for hour in range(17_520):
            agent.earn(agent.decide([hour]))

    def ends_under_one_policy(self, agent, rng):
        in_a_row = 0
        while in_a_row < 40:
            in_a_row = (in_a_row + 1) * agent.decide([0]) if rng.random() < 0.99 else 0

    assert describe(simulation(year)).objective.episodic
    with pytest.raises(InputError, match="returned, though it had seemed to run for ever"):
        score(simulation(ends_under_one_policy), lambda observation: 1, 32 * 100)


def test_a_run_whose_length_is_unknown_is_refused():
    def shift(self, agent, rng):
        for now in np.sort(rng.uniform(0, 10, 5)):
            agent.earn(agent.decide([0], time=now))

    with pytest.raises(InputError, match=r"end it with agent.earn\(0, time=now\)"):
        describe(simulation(shift))


@pytest.mark.parametrize(
    "kind", [Decimal, Fraction, np.float16, np.uint8, torch.tensor, lambda n: np.array([n])]
)
def test_rewards_and_times_may_be_numbers_of_any_type(kind):
    def run(self, agent, rng):
        for day in range(0, 200, 2):
            agent.decide([kind(day)], time=kind(day))
            agent.earn(kind(201))
        agent.earn(kind(0), time=kind(200))

    assert score(simulation(run), lambda observation: 0, 32 * 20).value == pytest.approx(100.5)
    simulation(run).run(agent := pgtrain.Agent(lambda seen: 0), None)
    assert agent.rate == 100.5


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_a_simulator_may_copy_what_holds_its_agent(copied):
    def run(self, agent, rng):
        (held,) = copied([copied(agent)])
        for day in range(3):
            held.earn(4 * held.decide([0], time=2 * day), time=2 * day + 2)

    assert score(simulation(run), lambda observation: 1, 32 * 6).value == 2
    simulation(run).run(agent := pgtrain.Agent(lambda seen: 1), None)
    assert agent.rate == 2
