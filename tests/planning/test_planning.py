"""Sample trees."""

from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, errors_from, summary_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.envs.gridworld import Gridworld
from pgtrain.envs.lost_sales import LostSales
from pgtrain.models.linear import Linear
from random_models import Tabular, random_model

import pgtrain
from pgtrain.exact import episodes, state_index
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.planning import induction
from pgtrain.planning.certainty import Theorem
from pgtrain.planning.growth import NOWHERE, Edges
from pgtrain.planning.planner import Planner


def edges(*rows):
    """One sample for each (state, action, next state, cost)."""
    states, ranks, targets, costs = np.array(rows).T
    return Edges(states, ranks, targets, np.ones(len(rows), int), -costs.astype(float))


def test_figure_2_of_fu_and_jin():
    """From x₂, a′₁ costs 1 and reached values 1 and 3; a′₂ costs 2 and reached 3 and 1."""
    trees = [
        [
            edges((1, 0, 2, 0)),
            edges((2, 0, 3, 1), (2, 1, 4, 2)),
            edges((3, 0, NOWHERE, 1), (4, 0, NOWHERE, 3)),
        ],
        [
            edges((1, 0, 2, 0)),
            edges((2, 0, 4, 1), (2, 1, 5, 2)),
            edges((4, 0, NOWHERE, 3), (5, 0, NOWHERE, 1)),
        ],
    ]

    def solved(chosen):
        levels = [list(enumerate(period)) for period in zip(*chosen, strict=True)]
        return induction.solve(levels, [1, 1, 1], np.zeros(1), len(chosen))

    pooled = solved(trees)
    assert (pooled.value, pooled.rules[1][1].tolist()) == (-3, [0])
    assert [solved([tree]).rules[1][1].tolist() for tree in trees] == [[0], [1]]
    assert pooled.without.tolist() == [-3, -2]


def assert_converges(planner, state=None):
    plan, exact = planner.plan(state), planner.exact_q(planner.model_from(state))
    errors = np.array(list(plan.standard_errors.values()))
    assert (np.abs(list(plan.q.values()) - exact) <= 5 * errors + 1e-9).all()
    return errors.max()


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.slow
def test_q_converges_on_lost_sales(shared):
    planner = Planner(LostSales(lead_time=1, max_order=7), 3, 20_000, 0.9, shared_randomness=shared)
    assert assert_converges(planner, [4]) < 0.04


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["average", "durations", "termination"]))
def test_q_converges_on_random_models(seed, kind):
    assert assert_converges(Planner(random_model(seed, kind, 1), 4, 20_000, 0.9, average_reward=0.3)) < 0.02


def test_solving_each_tree_alone_sees_the_future_and_pooling_does_not():
    """Action 0 pays 0.6. Action 1 leads to a choice of two coins, each paying 1 with chance ½."""
    weights, rewards = np.zeros((2, 4, 5)), [[0.6, 0], [0, 0], [1, 1], [0, 0]]
    weights[0, 0, 3] = weights[1, 0, 1] = weights[:, 1, 2:4] = weights[:, 2:, 3] = 1
    env = Tabular(weights, rewards)
    planner = Planner(env, horizon=3, trees=1)
    alone = [planner.plan(seed=seed).q[1] for seed in range(200)]
    assert errors_from(alone, 0.75) < 3 < errors_from(alone, 0.6)
    pooled = pgtrain.plan(env, horizon=3, trees=2000)
    assert (pooled.action, pooled.q[1]) == (0, pytest.approx(0.5, abs=0.04))


def test_work_is_n_times_the_actions_to_the_depth_and_growing_room_changes_nothing(monkeypatch):
    def run(shared):
        return pgtrain.plan(LostSales(max_order=4), [3, 3], horizon=3, trees=30, shared_randomness=shared)

    roomy = [run(False), run(True)]
    assert roomy[0].steps == 30 * (5 + 5**2 + 5**3)
    monkeypatch.setattr(state_index, "FEWEST_ROWS", 2)
    assert [run(False), run(True)] == roomy


def test_shared_randomness_sharpens_the_comparison():
    def spread(shared):
        planner = Planner(LostSales(lead_time=1, max_order=6), 2, 20, shared_randomness=shared, batches=1)
        return np.std([np.diff(list(planner.plan([8], seed).q.values()))[0] for seed in range(60)])

    assert spread(True) < 0.5 * spread(False)


def test_models_and_discounts_vary_by_period():
    weights = np.zeros((2, 4, 5))
    weights[..., 0] = 1
    envs = [Tabular(weights, np.tile(pay, (4, 1))) for pay in ([1, 0], [0, 10], [100, 0])]
    plan = pgtrain.plan(envs, horizon=3, trees=1, discount=[0.5, 0.2, 1])
    assert plan.q == pytest.approx({0: 1 + 0.5 * (10 + 0.2 * 100), 1: 15})
    assert plan.policy == [{(0,): 0}, {(0,): 1}, {(0,): 0}]


def test_a_cap_makes_a_long_horizon_affordable():
    env = Gridworld(4, max_steps=30)
    plan = pgtrain.plan(env, horizon=30, trees=1000, cap=1000)
    assert plan.steps < 4 * 30 * 15 * 4 * 1000
    assert plan.q[plan.action] == pytest.approx(14.2866, abs=0.03)
    with pytest.raises(pgtrain.InputError, match=r"budget is 1e\+09: use horizon=\d+ or cap=100"):
        pgtrain.plan(env, horizon=30, trees=1000)


def test_leaves_take_the_policys_value():
    env = Gridworld(4, max_steps=10_000)
    model, policy = enumerate_model(env), Linear(env.spaces)
    exact = episodes.worth(model, episodes.values(model, model.weights_of(policy)))[:4]
    plan = pgtrain.plan(env, horizon=1, trees=3000, policy=policy, rollouts=5000)
    assert list(plan.q.values()) == pytest.approx(exact, abs=0.25)  # Four standard errors of a leaf.
    assert np.ptp(exact) > 0.25
    assert plan.action in (1, 2)


class Life(pgtrain.Env):
    """The first choice is for good: 1 a step for 50,000 steps, or 2 a step for 8,000."""

    start, choices, episodic = (0, 0), 2, True

    def step(self, state, action, rng):
        state[:] = state[0] or 1 + action[0], state[1] + 1
        return 1.0 * state[0], 1, state[1] == (50_000, 8000)[state[0] - 1]


def test_a_leafs_rollouts_last_to_the_end_of_the_episode_or_are_refused():
    keys = {"horizon": 1, "trees": 10, "policy": Linear(Life().spaces), "rollouts": 1}
    assert pgtrain.plan(Life(), **keys).q == {0: 50_000, 1: 16_000}
    with pytest.raises(pgtrain.InputError, match="pass budget"):
        pgtrain.plan(Life(), budget=1e6, **keys)


def test_the_errors_count_the_noise_of_the_leaves():
    env = Gridworld(4, max_steps=10_000)
    planner = Planner(env, horizon=1, trees=1000, policy=Linear(env.spaces), rollouts=20)
    plans = [planner.plan(seed=seed) for seed in range(40)]
    stated = np.sqrt(np.mean([plan.standard_errors[1] ** 2 for plan in plans]))
    assert stated == pytest.approx(np.std([plan.q[1] for plan in plans]), rel=0.35)


@pytest.mark.slow
def test_the_estimated_chance_of_a_wrong_choice_is_honest():
    env = LostSales(lead_time=1, mean_demand=1, max_order=2, max_position=4)
    planner = Planner(env, trees=10, batches=5, confidence=0.9)
    best = planner.exact_q(planner.model_from([1])).argmax()
    plans = [planner.plan([1], seed) for seed in range(60)]
    assert all(plan.confident and plan.wrong_chance <= 0.1 for plan in plans)
    assert max(plan.trees for plan in plans) > 10
    assert sum(plan.action != best for plan in plans) <= 10  # Passed 97 times in 100 at a true rate of 0.1.


def test_the_bound_follows_the_theorem():
    """At T = 2 it is 2|A| exp(−n δ² / 2(αJ₀)²), with δ just under half the gap."""
    theorem = Theorem(states=5, actions=3, horizon=2, discount=0.5, cost_range=2.0, gap=0.6)
    assert theorem.bound(100) == pytest.approx(6 * np.exp(-100 * 0.3**2 / (2 * 1.5**2)), rel=1e-6)
    assert Theorem(5, 3, 3, 0.5, 2.0, 0.6).bound(1e9) < 1e-3 < 1 < Theorem(5, 3, 3, 0.5, 2.0, 0.6).bound(1e4)


def test_a_rare_random_reward_gets_neither_a_bound_nor_certainty():
    class Rare(Tabular):
        def apply(self, state, action, event, duration):
            return action[0] * (1.0 - 4000 * event), False

    planner = Planner(Rare(np.tile([999, 1, 0, 0, 0], (2, 4, 1)), np.zeros((4, 2))), horizon=1, trees=20)
    assert planner.plan().wrong_chance == pytest.approx(3 / 20)
    assert planner.theorem(planner.model_from()) is None


def test_a_state_outside_a_users_model_is_refused():
    with pytest.raises(pgtrain.InputError, match="outside the model"):
        pgtrain.plan(random_model(0, "average", 1), state=10**8)


def test_several_heads():
    plan = pgtrain.plan(CrissCross(), [2, 0, 1], horizon=2)
    assert set(plan.q) == {(0, 2), (1, 2)}


def test_the_command(cli):
    printed = cli("plan", "state=[3,3,4,0]", "out=full").out
    summary = summary_of("full")
    assert (summary["action"], summary["q"][1], summary["bound"]) == (0, None, 0)
    assert "← best" in printed
    periods = "periods=[{penalty:4},{penalty:4},{penalty:50}]"
    assert "not met" in cli("plan", "env=lost_sales", "state=[4,5]", "confidence=0.999999", "budget=1e6").out
    cli("plan", "env=lost_sales", periods, "out=dear")
    cli("plan", "env=lost_sales", "out=cheap")
    assert summary_of("dear")["action"] > summary_of("cheap")["action"]


@pytest.mark.pictures
def test_the_command_with_a_checkpoint_and_the_preset(cli):
    cli("train", *QUICK, "out=run")
    cli("plan", "checkpoint=run", "state=[3,3,3,2]", "out=planned")
    assert summary_of("planned")["action"] == 1
    cli("plan", "experiment=plan_convergence", "study.trees=[2,128]", "study.repeats=60", "out=study")
    few, many = summary_of("study")["study"]
    assert few["wrong_share"] > 0.1 > many["wrong_share"]
    assert 5 < few["value_error"] / many["value_error"] < 13
    assert many["bound"] > many["wrong_share"]
    assert Path("study/convergence.png").exists()


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["state=[1,2]"], "give 4 numbers"),
        (["state=[9,9,9,0]"], "outside the model"),
        (["horizon=0"], "horizon is 0"),
        (["discount=[1,1]"], "varies over 2 periods"),
        (["periods=[{price:1},{},{}]"], "periods has price"),
        (["env=lost_sales", "horizon=7"], "use trees="),
        (["trees=1e12", "cap=10"], "use trees="),
        (["env=lost_sales", "horizon=9", "cap=1e12"], "Even with cap"),
        (["env=gridworld", "env.max_steps=2"], "an episode ends at step 2"),
        (["state=[[1],[2,3]]"], "state[0] is [1]"),
        (["policy=linear"], "takes no policy"),
    ],
)
def test_refusals(refusal, overrides, words):
    assert words in refusal("plan", *overrides)
    assert not list(Path().iterdir())


class Gamble(pgtrain.Env):
    """Take 0.3, or else call a fair coin for ±1 next, in a state that never recurs."""

    start, choices = (0.0,), 2

    def step(self, state, action, rng):
        if state[0] == 0:
            state[0] = 1 + rng.random() if action[0] else -1.0
            return 0.3 * (1 - action[0]), 1, False
        return (state[0] > 0) * (2.0 * rng.integers(2) - 1), 1, False


def test_a_plan_that_sees_the_future_is_called_a_bound_and_is_not_sure(cli):
    plan = pgtrain.plan(Gamble(), horizon=2, trees=4000)
    assert plan.q == pytest.approx({0: 0.3, 1: 0.5}, abs=0.05)
    assert plan.foresight == pytest.approx({0: 0, 1: 0.5}, abs=0.05)
    assert plan.wrong_chance > 0.3
    assert (
        "may be too high by up to 0.5"
        in cli("plan", f"env._target_={__name__}.Gamble", "horizon=2", "trees=9999").out
    )
