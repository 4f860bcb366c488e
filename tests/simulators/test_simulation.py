"""A model that owns its event loop: its figures, estimators and mistakes, and the agent that plugs back."""

import random
import sys

import numpy as np
import pytest
import simpy
import simulations
import torch
from simpy_admission import Shop
from simulation_helpers import QUIET, score, simulation
from simulations import Aim, Below, Loop, Picks, WithARule, naor

import pgtrain
from pgtrain import InputError, estimators
from pgtrain.evaluation import simulated
from pgtrain.rollout.rules import RandomPlay
from pgtrain.simulators.mdp import describe
from pgtrain.tuning.probe import Probe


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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("algo", [None, estimators.Reinforce()])
def test_masks_and_heads_reach_the_policy_and_the_agent(algo):
    result = pgtrain.train(Picks(), algo=algo, steps=8000, **QUIET)
    assert result.summary["recommended_objective"] == 14
    Picks().run(agent := pgtrain.Agent(result), np.random.default_rng(0))
    assert (agent.earned, agent.decisions) == (14, 3)


@pytest.mark.slow
def test_real_actions_are_learned():
    result = pgtrain.train(Aim(), steps=40_000, **QUIET)
    assert result.summary["recommended_objective"] > -0.01  # Aiming at the middle gives −1/12.
    assert pgtrain.Agent(result).decide([0.4]) == pytest.approx(0.4, abs=0.15)


@pytest.mark.slow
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


@pytest.mark.slow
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
        (lambda agent, n, now: agent.decide({"queue": "n"}), "give a number, or an array"),
        (lambda agent, n, now: agent.decide("queue"), "give a list of numbers"),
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
