import numpy as np
import pytest
import torch
from batch_models import Shelf, Smooth, SmoothEpisodes
from chain import Chain
from depot import Depot
from helpers import shaken, started

import pgtrain
from pgtrain.actions import Amount
from pgtrain.estimators import Pathwise
from pgtrain.policies.policy import flat_gradient
from pgtrain.simulators.mdp import describe
from pgtrain.tuning.candidate import build_policy
from pgtrain.tuning.defaults import pathwise_batch

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.mark.parametrize("env", [Smooth(), SmoothEpisodes()], ids=["average", "episodes"])
def test_the_gradient_is_that_of_finite_differences_on_the_same_draws(env):
    policy = shaken(build_policy({"policy": "shared", "hidden": [4, 4]}, describe(env), 0).double(), 0.01)
    algo = Pathwise(paths=3, window=6, run_out=0, barrier=0.0)

    def window(change=0.0):
        learner = started(algo, env, policy)
        learner.updater.parameters += change
        gain, rewards, durations, *_ = learner.window()
        gradient = flat_gradient(gain, policy)
        learner.updater.parameters -= change
        if env.episodic:
            return gradient, (0.8 ** np.array([0, 1, 2, 3, 0, 1]) @ rewards.detach().numpy()).sum(), 1.0
        return gradient, (rewards.sum() / durations.sum()).item(), durations.sum().item()

    gradient, _, time = window()
    for direction in torch.randn(3, len(gradient), dtype=torch.float64):
        slope = (window(1e-6 * direction)[1] - window(-1e-6 * direction)[1]) / 2e-6
        assert gradient @ direction.numpy() / time == pytest.approx(slope, rel=1e-5)
        assert abs(slope) > 0.01


class PaysLater(pgtrain.BatchEnv):
    """An order costs 1 a unit now, and its root earns 4 three steps later. So the best is 4."""

    start, actions = {"line": torch.ones(3)}, {"order": Amount(1, 9)}

    def step(self, state, action):
        line = torch.cat([state["line"][:, 1:], action["order"][:, None]], 1)
        return {"line": line}, 4 * state["line"][:, 0].sqrt() - action["order"], 1, False


@pytest.mark.parametrize(("run_out", "order"), [(3, 4.0), (0, 1.5625)])
def test_the_run_out_counts_what_the_last_actions_of_a_window_earn(run_out, order):
    """Without it, 3 of 8 orders earn nothing."""
    policy = build_policy({"policy": "linear"}, describe(PaysLater()), 0)
    policy.network.features.scale.zero_()
    policy.calibrated = True
    learner = started(
        Pathwise(paths=1, window=8, run_out=run_out, step_size=0.05, half_life=20, rescale=False),
        PaysLater(),
        policy,
    )
    for _ in range(120):
        learner.advance(10**9)
    assert float(policy.act({"line": [1, 1, 1]}, greedy=True)["order"]) == pytest.approx(order, rel=0.03)


def test_an_episode_that_pays_at_its_end_is_one_window_and_may_write_into_its_state():
    class Savings(pgtrain.BatchEnv):
        start, actions = {"saved": 1.0, "day": 0}, {"put": Amount(0, 1)}
        episodic, horizon = True, 80

        def step(self, state, action):
            state["saved"] += action["put"]
            after = {"saved": state["saved"].relu(), "day": state["day"] + 1}
            return after, (after["day"] == 80) * after["saved"].log(), 1, False

    assert (mdp := describe(Savings())).why_no_gradient is None
    assert pathwise_batch(Pathwise(), mdp)["window"] == 80


def test_the_run_out_outlasts_a_long_delay():
    class Later(PaysLater):
        start = {"line": torch.ones(20)}

    assert pathwise_batch(Pathwise(), describe(Later()))["run_out"] == 30


def test_the_run_out_reaches_the_far_end_of_a_chain():
    """An order costs a little on its arrival after 2 periods, and takes 13 to reach the customer."""
    assert pathwise_batch(Pathwise(), describe(Chain(lead_time=4)))["run_out"] > 13


def test_an_effect_that_keeps_growing_does_not_stretch_the_run_out():
    class Cart(pgtrain.BatchEnv):
        start, actions = {"place": 1.0, "speed": 0.0}, {"push": Amount(0, 1)}

        def step(self, state, action):
            after = {"place": state["place"] + state["speed"], "speed": state["speed"] + action["push"]}
            return after, -state["place"].abs(), 1, False

    assert describe(Cart()).batch_trial.delay == 2


def test_whole_amounts_are_rounded_and_still_learned():
    class Whole(Shelf):
        actions = {"order": Amount(0, 30, whole=True, up_to="stock")}

        def step(self, state, action):
            assert (action["order"] == action["order"].round()).all()
            return super().step(state, action)

    summary = pgtrain.train(Whole(), algo=Pathwise(max_updates=60), evaluation={"steps": 3e4}).summary
    assert summary["recommended_objective"] == pytest.approx(-4.5, rel=0.04)


@pytest.mark.slow
def test_auto_enters_it_first_where_gradients_reach_the_actions_and_says_why_not_elsewhere():
    class Detached(Shelf):
        def step(self, state, action):
            return super().step(state, {"order": action["order"].detach()})

    smooth, detached = (
        pgtrain.train(env, steps=5e4, evaluation={"steps": 2e3}) for env in (Shelf(), Detached())
    )
    assert smooth.summary["race"]["winner"] == "pathwise on mlp"
    assert list(detached.summary["race"]["entrants"]) == ["ppo on mlp"]
    assert "Pathwise gradients are left out, as Detached.step gives a reward that is detached" in str(
        detached
    )


@pytest.mark.slow
def test_auto_ends_well_where_a_fixed_cost_misleads_pathwise_gradients():
    """Ordering at every step costs 44.5."""
    summary = pgtrain.train(Shelf(fee=40.0)).summary
    assert summary["race"]["winner"].startswith("ppo")
    assert summary["recommended_objective"] > -22


@pytest.mark.slow
def test_the_depot_comes_close_to_its_bound_untuned():
    summary = pgtrain.train(Depot(), evaluation={"steps": 1.5e6}).summary
    assert summary["race"]["winner"].startswith("pathwise")
    assert -summary["recommended_objective"] < 1.003 * float(Depot().bound()) + summary["recommended_ci95"]
