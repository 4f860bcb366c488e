"""KPIs from every kind of model, against figures that are known."""

import gymnasium
import numpy as np
import pytest
import torch
from helpers import rows_of, summary_of
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain import gym
from pgtrain.actions import Choice
from pgtrain.evaluation import simulated
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.rollout.rules import RandomPlay
from pgtrain.simulators.mdp import describe

# Each step asks for 1 or 3, with equal chances, and at most 2 are sold. It lasts 2.
FILL, LOST = 0.75, 0.25


def noted(asked):
    return {"fill": (min(asked, 2), asked), "lost": max(asked - 2, 0)}


class Stall(pgtrain.Env):
    start, choices = (0,), 2

    def step(self, state, action, rng):
        asked = 1 + 2 * rng.integers(2)
        return 1.0 * action[0], 2, False, {"fill": (min(asked, 2), asked), "lost": max(asked - 2, 0)}

    def baselines(self):
        return {"shut": lambda observation: 0}


class Events(pgtrain.EventEnv):
    start, choices, events, continuous_time = (0,), 2, 2, True

    def weigh(self, state, action, weights):
        weights[:] = 0.25

    def apply(self, state, action, event, duration):
        return 0.0, False, {"fill": (1 + event, 1 + 2 * event), "lost": event}


class Stalls(pgtrain.Env):
    start, entities, actions = {"asked": [0, 0]}, ("asked",), {"open": Choice(2, each=True)}

    def step(self, state, action, rng):
        state["asked"] = asked = 1 + 2 * rng.integers(0, 2, 2)
        return 0.0, 2, False, {"fill": (np.minimum(asked, 2), asked), "lost": (asked > 2) / 2}


class Batched(pgtrain.BatchEnv):
    start, actions = {"x": 0.0}, {"open": Choice(2)}

    def step(self, state, action):
        asked = 1 + 2 * (torch.rand_like(state["x"]) < 0.5)
        return state, 0 * state["x"], 2, False, {"fill": (asked.clamp(max=2), asked), "lost": asked > 2}


class Noting(pgtrain.Simulation):
    observation_size, choices = 1, 2

    def run(self, agent, rng):
        for time in range(0, 10**9, 2):
            agent.decide([0], time=time)
            for name, value in noted(1 + 2 * rng.integers(2)).items():
                agent.note(**{name: value})


class Informing(gymnasium.Env):
    observation_space, action_space = gymnasium.spaces.Discrete(1), gymnasium.spaces.Discrete(2)

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        asked = 1 + 2 * self.np_random.integers(2)
        info = {key: item for key, item in noted(asked).items() if item}
        return 0, 0.0, self.np_random.random() < 0.1, False, info | {"duration": 2, "remark": "text"}


def vector():
    return gymnasium.vector.SyncVectorEnv([Informing] * 4)


MODELS = {
    "step": Stall,
    "events": Events,
    "entities": Stalls,
    "batch": Batched,
    "simulation": Noting,
    "gym": lambda: gym.make(Informing, objective="average", kpis=["fill", "lost"]),
    "vector": lambda: gym.make(vector, objective="average", kpis=["fill", "lost"]),
}


@pytest.mark.parametrize("kind", MODELS)
def test_every_kind_of_model_reports_a_ratio_and_a_rate(kind):
    mdp = describe(MODELS[kind]())
    found = simulated.estimate(mdp, RandomPlay(), 6000, 0).kpis
    assert mdp.compiles == (kind in ("step", "events", "entities"))
    for name, truth in (("fill", FILL), ("lost", LOST)):
        assert abs(found[name].value - truth) < 2 * found[name].ci95 < 0.05  # The mean of the ratios is 0.83.


@pytest.mark.parametrize(
    ("objective", "lost"),
    [({}, LOST), ({"episodic": True, "horizon": 3}, 1.5), ({"discount": 0.5}, 1.0)],
    ids=["average", "episode", "discounted"],
)
def test_exact_and_simulated_figures_agree_under_each_objective(objective, lost):
    vars(env := Stall()).update(objective)
    evaluator = Evaluator(env)
    exact = evaluator.exact_score(rule := evaluator.rules["shut"]).kpis
    assert (exact["fill"].value, exact["lost"].value) == pytest.approx((FILL, lost))
    found = simulated.estimate(evaluator.mdp, rule, 50_000, 0).kpis["lost"]
    assert abs(found.value - lost) < 2 * found.ci95 < 0.1 * lost


def test_the_interval_of_a_ratio_covers_as_it_should():
    """One that ignored how the two totals move together would cover nearly always."""
    mdp = describe(Stall())
    found = [simulated.estimate(mdp, RandomPlay(), 1000, seed).kpis["fill"] for seed in range(400)]
    assert 0.92 < np.mean([abs(one.value - FILL) < one.ci95 for one in found]) < 0.98


def test_with_scenarios_they_are_of_the_test_rows_and_the_interval_counts_rows():
    class Rows(Batched):
        episodic, horizon = True, 2

        def scenarios(self):
            return {"train": {"x": [9.0, 8.0]}, "test": {"x": [1.0, 2.0, 3.0]}}

        def step(self, state, action):
            return state, 0 * state["x"], 1, False, {"total": state["x"]}

    report = pgtrain.evaluate(Rows(), Linear(Rows().spaces), steps=1000)
    assert (report["kpis"]["total"], report["kpis_ci95"]["total"]) == pytest.approx((4, 4.968), rel=1e-3)


def test_a_run_shows_them_for_the_policy_and_each_baseline(cli, no_plots):
    keys = ["algo=sf2", "policy=linear", "steps=1e4", "evaluation.steps=1e4", "evaluation.max_states=0"]
    printed = cli("train", "env._target_=test_kpis.Stall", *keys, "logger=csv", "out=run").out
    summary, row = summary_of("run"), rows_of("run")[-1]
    assert row["kpi/fill"] == summary["kpis"]["fill"] == pytest.approx(FILL, abs=0.02)
    assert row["baseline/shut/lost_ci95"] == summary["baselines_kpis_ci95"]["shut"]["lost"] > 0
    (line,) = (line for line in printed.splitlines() if line.startswith("  lost"))
    assert (line.count("±"), line.endswith("(per unit time)")) == (2, True)


def test_an_agent_adds_up_what_is_noted():
    agent = pgtrain.Agent(lambda observation: 0)
    for asked in (1, 3, 3):
        agent.note(**noted(asked))
    assert agent.kpis == {"fill": 5 / 7, "lost": 2}


@pytest.mark.parametrize(
    ("given", "limits", "words"),
    [
        ({"fill": 1}, {"fil": 0.9}, "no such KPI: did you mean fill"),
        ({}, {"fill": 0.9}, "have each step report it"),
        ({"fill": 1}, {"fill": "high"}, r"at_least\['fill'\]"),
        ({"fill": 1}, 0.95, "at_least is no dict"),
        ({"fill": np.nan}, {}, "the KPI 'fill' is nan"),
        ({"fill": (1, 2, 3)}, {}, "a pair for a ratio"),
    ],
)
def test_a_mistake_is_named(given, limits, words):
    class Wrong(pgtrain.Env):
        start, choices, at_least = (0,), 2, limits

        def step(self, state, action, rng):
            return 0.0, 1, False, given

    with pytest.raises(pgtrain.InputError, match=words):
        pgtrain.train(Wrong(), steps=100)


class AtTheEnd(Noting):
    episodic = True

    def run(self, agent, rng):
        for _ in range(365):
            agent.decide([0])
        agent.note(open=(73, 365))


def test_a_simulation_may_note_a_kpi_only_as_it_ends():
    assert (
        simulated.estimate(describe(AtTheEnd()), RandomPlay(), 1000, 0, path_count=2).kpis["open"].value
        == 0.2
    )


def test_a_kpi_that_turns_up_late_or_never_is_refused_with_the_remedy():
    class Late(Noting):
        def run(self, agent, rng):
            for step in range(10**9):
                agent.decide([0])
                agent.note(**{"early" if step < 400 else "late": 1})

    with pytest.raises(pgtrain.InputError, match="'late' was not reported in this form at first"):
        simulated.estimate(describe(Late()), RandomPlay(), 20_000, 0)
    with pytest.raises(pgtrain.InputError, match=r"had no 'lots' in 2,000 steps: did you mean lost"):
        gym.make(Informing, kpis="lots")
