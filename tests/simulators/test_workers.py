"""Copies in worker processes give the results of those in this one."""

import os
import threading

import gymnasium
import numpy as np
import pytest
import simulations
from simulations import Below, Loop

import pgtrain
from pgtrain import InputError, gym
from pgtrain.evaluation import simulated
from pgtrain.rollout.rules import Heuristic
from pgtrain.simulators.external import workers
from pgtrain.simulators.mdp import describe


@pytest.fixture
def calls(monkeypatch):
    """Workers start at once. It lists what they are asked."""
    asked, ask = [], workers.Worker.ask
    monkeypatch.setattr(workers, "WORTH_SHARING", 0.0)
    monkeypatch.setattr(workers, "SECONDS_BEFORE_SHARING", 0.0)
    monkeypatch.setattr(workers.Worker, "ask", lambda self, *call: (asked.append(call), ask(self, *call)))
    return asked


def samples(model, threshold=2):
    mdp = describe(model)
    rule = Heuristic("rule", Below(threshold), mdp)
    return [simulated.estimate(mdp, rule, 3000, 0).samples for _ in range(2)][-1]


def were_shared(calls):
    return any(call[0] == "step" and len(call[1]) > 1 for call in calls)


def test_results_do_not_depend_on_the_processes_even_with_a_changed_global(calls, threads, monkeypatch):
    monkeypatch.setattr(simulations, "SCALE", 3.0)
    alone = samples(Loop())
    assert not calls
    threads(3)
    assert np.array_equal(samples(Loop()), alone)
    assert were_shared(calls)


def test_a_simulation_that_cannot_be_sent_stays_here(calls, threads, caplog):
    lock = threading.Lock()

    class Locked(Loop):
        def start(self):
            with lock:
                super().start()

    threads(2)
    with caplog.at_level("INFO", "pgtrain"):
        assert np.array_equal(samples(Locked()), samples(Locked()))
    assert "runs on one core, as it cannot be sent" in caplog.text
    assert not were_shared(calls)


@pytest.mark.parametrize(
    ("fail", "words"),
    [(lambda: 1 / 0, r"ZeroDivisionError.*test_workers.py, line \d+"), (lambda: os._exit(7), "status 7")],
)
def test_a_failure_in_a_worker_is_one_line(fail, words, calls, threads):
    home = os.getpid()

    class Fails(pgtrain.Simulation):
        choices = 2

        def run(self, agent, rng):
            for day in range(10**9):
                agent.decide([rng.random()], time=day)
                if day == 110 and os.getpid() != home:
                    fail()

    threads(2)
    mdp = describe(Fails())
    simulated.estimate(mdp, rule := Heuristic("rule", Below(), mdp), 100, 0)
    with pytest.raises(InputError, match=words):
        simulated.estimate(mdp, rule, 20_000, 0)


class Clocked(gymnasium.Env):
    """Action 1 earns 3 in a time of 2, and action 0 earns 2 in a time of 1."""

    observation_space, action_space = gymnasium.spaces.Box(0, 1, (1,)), gymnasium.spaces.Discrete(2)

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1, np.float32), {}

    def step(self, action):
        return self.np_random.random(1, np.float32), 2.0 + action, False, False, {"duration": 1.0 + action}


@pytest.mark.slow
def test_gymnasium_has_the_workers_and_the_long_run_objective(calls, threads, monkeypatch):
    monkeypatch.setitem(
        gymnasium.registry,
        "Clocked-v0",
        gymnasium.envs.registration.EnvSpec("Clocked-v0", Clocked, max_episode_steps=5),
    )
    episodes = samples(gym.make("Clocked-v0"), 0.5)
    threads(2)
    assert np.array_equal(samples(gym.make("Clocked-v0"), 0.5), episodes)
    assert were_shared(calls)
    threads(1)
    options = {"steps": 2e4, "evaluation": {"steps": 1000}}
    summary = pgtrain.train(gym.make("Clocked-v0", objective="average"), **options).summary
    assert (summary["objective_kind"], summary["recommended_objective"]) == ("reward per unit time", 2.0)
    with pytest.raises(InputError, match=r"remove env.max_steps"):
        gym.make("Clocked-v0", objective="average", max_steps=5)
