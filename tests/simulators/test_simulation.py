"""A model that owns its event loop: its figures, estimators and mistakes, and the agent that plugs back."""

import copy
import gc
import pickle
import random
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import simpy
import simulations
import torch
from gymnasium.utils import EzPickle
from simpy_admission import Shop
from simulations import Aim, Below, Loop, Picks, WithARule, naor

import pgtrain
from pgtrain import InputError, estimators
from pgtrain.evaluation import simulated
from pgtrain.rollout.rules import Heuristic, RandomPlay
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.tuning.probe import Probe

QUIET = {"trainer": {"enable_progress_bar": False}, "evaluation": {"steps": 2000}}


def simulation(run, **attributes):
    return type("Mine", (pgtrain.Simulation,), {"run": run, "choices": 2} | attributes)()


def score(model, rule, steps=2000):
    mdp = describe(model)
    return simulated.estimate(mdp, Heuristic("rule", rule, mdp), steps, 0)


@pytest.mark.parametrize("model", [Shop, Loop])
def test_the_reward_per_unit_time_is_naors(model):
    found = score(model(), Below(2), 40_000)
    assert abs(found.value - naor(2)) < 1.5 * found.ci95 < abs(found.value - naor(2) / 0.9)
    assert naor(4) == pytest.approx(5.7678, abs=1e-4)


def test_an_episode_counts_what_comes_before_and_after_its_decisions():
    assert score(Picks(), lambda observation: (3, 1)).value == 5 + 3 * (2 + 1)

    def sometimes_asks(self, agent, rng):
        agent.earn(1)
        if rng.random() < 0.25:
            agent.earn(8 * agent.decide([0]))

    found = score(simulation(sometimes_asks), lambda observation: 1)
    assert abs(found.value - 3) < 1.5 * found.ci95 < 1


@pytest.mark.parametrize(("end", "rate"), [(None, 3 / 2), (12, 9 / 12)])
def test_a_timed_run_that_returns_starts_again(end, rate):
    def days(self, agent, rng):
        for day in (2, 4, 6):
            agent.decide([day], time=day)
            agent.earn(3, time=end if day == 6 else None)

    assert score(simulation(days), lambda observation: 0, 32 * 60).value == pytest.approx(rate)


def test_the_objective_follows_what_run_does_unless_it_is_stated(cli):
    assert [describe(model).objective.episodic for model in (Picks(), Aim())] == [True, False]
    assert not describe(type("Endless", (Picks,), {"episodic": False})()).objective.episodic
    assert "reward per decision" in cli("check", "env._target_=simulations.Aim").out
    assert "reward per unit time" in cli("check", "env._target_=simulations.Loop", "steps=300").out


def test_one_seed_gives_one_figure_and_leaves_the_programs_streams_alone():
    random.seed(1), np.random.seed(1), np.random.randn()
    figures = [score(Loop(), Below()).value for _ in range(2)]
    assert figures[0] == figures[1]
    assert random.random() == random.Random(1).random()
    assert np.array_equal(np.random.randn(2), np.random.RandomState(1).randn(3)[1:])


@pytest.mark.parametrize(
    "algo",
    [
        estimators.Regenerative(paths=32),
        estimators.Online(paths=32),
        estimators.Discounted(paths=32),
        estimators.Truncated(paths=32, critic=True),
        estimators.SF1(window=20),
        estimators.SF2(window=20),
    ],
    ids=lambda algo: algo.name,
)
def test_every_estimator_learns_to_take_a_reward(algo):
    def offers(self, agent, rng):
        while True:
            agent.earn(agent.decide([rng.integers(2)]))

    hooks = dict.fromkeys(("regenerates", "truncates"), lambda self, observation: observation[0] == 0)
    model = simulation(offers, episodic=False, **hooks)
    summary = pgtrain.train(model, algo=algo, steps=20_000, **QUIET).summary
    assert summary["greedy_objective"] == 1 > 0.5 + summary["ci95"]
    assert summary["objective"] > 0.5 + 2 * summary["ci95"]


@pytest.mark.parametrize("algo", [None, estimators.Reinforce()])
def test_masks_and_heads_reach_the_policy_and_the_agent(algo):
    result = pgtrain.train(Picks(), algo=algo, steps=8000, **QUIET)
    assert result.summary["recommended_objective"] == 14
    Picks().run(agent := pgtrain.Agent(result), np.random.default_rng(0))
    assert (agent.earned, agent.decisions) == (14, 3)


def test_real_actions_are_learned():
    result = pgtrain.train(Aim(), steps=40_000, **QUIET)
    assert result.summary["recommended_objective"] > -0.01  # Aiming at the middle gives −1/12.
    assert pgtrain.Agent(result).decide([0.4]) == pytest.approx(0.4, abs=0.15)


def test_the_command_trains_resumes_and_plugs_back_into_simpy(cli):
    model = "env._target_=simpy_admission.Shop", "evaluation.steps=2000"
    cli("train", *model, "steps=3e4", "logger=csv", "out=run")
    assert "reward per unit time" in cli("train", *model, "resume=run", "steps=1e5").out
    agent = pgtrain.Agent("run", greedy=True)
    threshold = [agent.decide([inside]) for inside in range(10)].index(0)
    assert naor(threshold) > 0.95 * naor(4)

    agents = pgtrain.Agent("run", greedy=True), pgtrain.Agent(Below(threshold))
    for agent in agents:
        Shop().run(agent, np.random.default_rng(0), until=5000)
    assert agents[0].rate == agents[1].rate == pytest.approx(naor(threshold), rel=0.05)


def test_a_sampling_agent_draws_with_the_policys_chances():
    policy = pgtrain.train(Loop(), algo=estimators.PPO(), steps=0, **QUIET).policy
    with torch.no_grad():
        policy.layers[-1][-1] = torch.tensor([0.0, 1.0])
    agent, chance = pgtrain.Agent(policy, greedy=False), float(policy.probs([2.0])[0, 1])
    assert np.mean([agent.decide(2) for _ in range(4000)]) == pytest.approx(chance, abs=0.025)
    assert abs(chance - 0.5) > 0.1


@pytest.mark.slow
def test_a_baseline_is_tuned():
    summary = pgtrain.train(WithARule(), steps=2e4, **QUIET).summary
    assert naor(summary["baselines_parameters"]["threshold"]["threshold"]) > 0.985 * naor(4)


def test_work_is_cut_down_for_a_slow_simulator():
    slow, quick = describe(simulations.Sleeper()), describe(Loop())
    assert Probe(slow, 0).step_seconds > 100 * Probe(quick, 0).step_seconds
    assert slow.afford(100_000) <= 2500 < 100_000 == quick.afford(100_000)


def in_simpy(body):
    def run(self, agent, rng):
        def process():
            for number in range(10**9):
                yield clock.timeout(1)
                body(agent, number, clock.now)

        clock = simpy.Environment()
        clock.process(process())
        clock.run()

    return simulation(run, episodic=False)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (lambda agent, n, now: agent.decide([1 / (n - 400)]), "raised ZeroDivisionError"),
        (lambda agent, n, now: agent.decide([0] * (1 + (n == 400))), "2 numbers, and observation_size is 1"),
        (lambda agent, n, now: agent.decide({"queue": n}), "give a list of numbers"),
        (lambda agent, n, now: agent.decide([np.nan if n == 400 else 0]), "not finite"),
        (lambda agent, n, now: agent.decide([0], time=now % 400), "never goes back"),
        (lambda agent, n, now: agent.decide([0], time=now if n else None), "in some calls and not in others"),
        (lambda agent, n, now: agent.decide([0], mask=[n < 400, False]), "allows no action"),
        (lambda agent, n, now: agent.decide([0], mask=[True]), "each of 2 choices"),
        (lambda agent, n, now: agent.earn(None), "earn was given None"),
        (lambda agent, n, now: sys.exit(3), "SystemExit"),
    ],
)
def test_a_mistake_points_at_its_line(body, words):
    with pytest.raises(
        InputError, match=rf"{words}.*test_simulation.py, line {body.__code__.co_firstlineno}:"
    ):
        simulated.estimate(describe(in_simpy(body)), RandomPlay(), 32 * 500, 0)


def test_what_cannot_work_is_refused(refusal, monkeypatch):
    assert "changes the global waiting" in refusal("train", "env._target_=simulations.SharesAList")
    assert "no exact model" in refusal("solve", "env._target_=simulations.Loop")
    with pytest.raises(InputError, match="give Idle a method run"):
        describe(type("Idle", (pgtrain.Simulation,), {"choices": 2})())
    with pytest.raises(InputError, match="returns without a decision"):
        describe(simulation(lambda self, agent, rng: None))
    monkeypatch.setattr("pgtrain.simulators.external.dry_run.MOST_LINES_A_STEP", 10_000)
    with pytest.raises(InputError, match=r"with no decision.*test_simulation.py, line"):
        describe(in_simpy(lambda agent, n, now: None))
    live = Loop()
    live.arrivals = (number for number in range(3))
    with pytest.raises(InputError, match=r"Loop.arrivals cannot be copied.*make it inside run"):
        describe(live)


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
