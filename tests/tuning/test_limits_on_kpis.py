"""Training and solving under limits on KPIs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from fresh import Fresh
from helpers import flat, summary_of
from link import OPTIMA, Link
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain.actions import Amount
from pgtrain.cli.main import main
from pgtrain.estimators import PPO, SF2, Discounted, Pathwise
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.objective import proven_optimum
from pgtrain.reports.run_folders import find_runs

pytestmark = pytest.mark.usefixtures("no_plots")


@dataclass
class Overtime(pgtrain.Env):
    """Each hour of it earns 2, so the best policy works as many as it may, and earns 1 + 2 × that."""

    most: float = 0.3
    start, choices, mixing_steps = (0,), 2, 1

    @property
    def at_most(self):
        return {"hours": self.most}

    def step(self, state, action, rng):
        return 1.0 + 2 * action[0], 1, False, {"hours": action[0]}


class Papers(pgtrain.BatchEnv):
    """Demand is uniform up to 10, so 8 papers fill 1 − 0.2² of it."""

    start, actions, at_least = {"x": 0.0}, {"order": Amount(0, 20)}, {"fill": 0.96}
    episodic, horizon = True, 1

    def step(self, state, action):
        demand = 10 * torch.rand_like(state["x"])
        return state, -action["order"], 1, False, {"fill": (demand.minimum(action["order"]), demand)}


@pytest.mark.parametrize("limits", OPTIMA)
def test_the_optima_of_the_link_are_those_of_its_linear_program(limits):
    assert proven_optimum(enumerate_model(Link(limits))).value == pytest.approx(OPTIMA[limits], abs=1e-6)


def test_a_price_is_the_slope_of_the_optimum():
    here, there = (proven_optimum(enumerate_model(Link((most, 1, 1)))) for most in (0.25, 0.2501))
    assert here.mixture.prices == pytest.approx([(there.value - here.value) / 1e-4], rel=1e-3)


@pytest.mark.parametrize(
    ("objective", "optimum"),
    [({}, 1.6), ({"episodic": True, "horizon": 3}, 3.6), ({"discount": 0.5}, 2.6)],
    ids=["average", "episode", "discounted"],
)
def test_the_optimum_under_each_objective(objective, optimum):
    vars(env := Overtime()).update(objective)
    best = proven_optimum(enumerate_model(env))
    assert (best.value, *best.mixture.prices) == pytest.approx((optimum, 2), rel=1e-5)


def test_solve_saves_a_policy_that_randomises_or_says_that_none_will_do(cli, refusal):
    named = "env._target_=test_limits_on_kpis.Overtime"
    assert "hours ≤ 0.3 is met; at the optimum its price is 2 a unit" in cli("solve", named, "out=run").out
    policy = pgtrain.load_policy("run")
    assert (policy.greedy, policy.probs([0]).tolist()) == (False, [pytest.approx([0.7, 0.3])])
    assert "No policy of Overtime meets hours ≤ -1" in refusal("solve", named, "env.most=-1")


@pytest.mark.parametrize(
    ("algo", "steps"),
    [(None, None), (Discounted(window=2000), 4e5), (SF2(), 3e5), (PPO(paths=16, window=16), 5e4)],
    ids=["auto", "traces", "sf", "ppo"],
)
def test_each_estimator_ends_on_the_limit_and_randomises(algo, steps):
    summary = pgtrain.train(Overtime(), Linear(Overtime().spaces), algo, steps=steps).summary
    assert (summary["recommended"], summary["constraints_met"]) == ("sampled", True)
    assert summary["recommended_objective"] == pytest.approx(1.6, rel=0.005)


def test_pathwise_gradients_meet_a_limit_on_fresh_paths_with_a_margin_of_about_its_interval():
    summary = pgtrain.train(Papers(), algo=Pathwise(), steps=1.5e5, evaluation={"steps": 1e5}).summary
    assert 0 <= summary["kpis"]["fill"] - 0.96 < 6 * summary["kpis_ci95"]["fill"]
    assert summary["recommended_objective"] == pytest.approx(-8, rel=0.015)


def test_a_run_that_cannot_meet_a_limit_says_which_saves_its_work_and_fails(capsys):
    keys = ["env._target_=test_limits_on_kpis.Overtime", "env.most=-1", "algo=sf2", "policy=linear"]
    assert main(["train", *keys, "steps=5e4", "logger=csv", "out=run"]) == 1
    assert "error: No policy was found that meets hours ≤ -1" in capsys.readouterr().err
    assert summary_of("run")["constraints_met"] is False
    assert pgtrain.load_policy("run").act([0], greedy=True) == 0
    assert "meets hours ≤ -1" in find_runs(["run"])[1]["run"]
    Path("today.csv").write_text("state[0]\n0\n")
    assert main(["decide", "checkpoint=run", "states=today.csv"]) == 0
    assert "did not meet its limit hours ≤ -1" in capsys.readouterr().err


def test_a_resumed_run_keeps_its_prices():
    def trained(steps, **keys):
        return pgtrain.train(Overtime(), Linear(Overtime().spaces), SF2(), steps=steps, **keys).policy

    trained(25_600, out="half")
    assert np.array_equal(flat(trained(51_200, resume="half", out="half")), flat(trained(51_200)))


def test_a_baseline_is_tuned_to_the_limits():
    @dataclass
    class Stock:
        level: float = 12.0

        def __call__(self, seen):
            return {"order": self.level + 0 * seen["x"]}

    class Ruled(Papers):
        def baselines(self):
            return {"stock": Stock()}

    assert 8 < Evaluator(Ruled()).baselines["stock"].function.level < 8.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "optimum"), [(Fresh(), -3.323), *((Link(limits), OPTIMA[limits]) for limits in OPTIMA)]
)
def test_untuned_runs_come_within_half_a_per_cent(env, optimum):
    summary = pgtrain.train(env).summary
    assert summary["constraints_met"]
    assert summary["recommended_objective"] == pytest.approx(optimum, rel=0.005)
