"""The exact gradient and the optimum: on the link's computed figures, and on random small models."""

import itertools

import mdptoolbox.mdp
import numpy as np
import pytest
import torch
from helpers import MEAN_DIRECTIONS, finite_differences, learn_as_configured, rows_of, shaken, summary_of
from hypothesis import given
from hypothesis import strategies as st
from pgtrain.envs.admission import Admission
from pgtrain.models.mlp import MLP
from pgtrain.models.threshold import Threshold
from random_models import ACTIONS, KINDS, STATES, Tabular, random_model

from pgtrain.estimators.traces.recursion import Decay
from pgtrain.exact import linear
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.gradient import exact_gradient, mean_direction
from pgtrain.exact.model import OutOfReach
from pgtrain.exact.objective import objective, objective_of, optimum

models = st.tuples(st.integers(0, 10**6), st.sampled_from([0, 0.1, 1]))


@pytest.mark.parametrize("kind", KINDS)
@given(models)
def test_the_gradient_of_a_random_mlp_equals_finite_differences(kind, drawn):
    env = random_model(drawn[0], kind, drawn[1])
    torch.manual_seed(drawn[0])
    model, policy = enumerate_model(env), shaken(MLP(env.spaces, [2], floor=0.02).double(), 0.5)
    expected = finite_differences(lambda: objective_of(model, policy), policy, 1e-6)
    np.testing.assert_allclose(exact_gradient(model, policy), expected, atol=1e-6)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "horizon"])
@given(models)
def test_the_optimum_equals_brute_force(kind, drawn):
    model = enumerate_model(random_model(drawn[0], kind, drawn[1]))
    plans = itertools.product(range(ACTIONS), repeat=model.size)
    best = max(objective(model, model.pure_weights(np.array(plan)[:, None])) for plan in plans)
    assert optimum(model) == pytest.approx(best, abs=1e-8)


@given(st.integers(0, 10**6))
def test_pymdptoolbox_agrees(seed):
    env = random_model(seed, "average", 1)
    chances = env.weights[..., :-1] / env.weights.sum(axis=-1, keepdims=True)
    solvers = {
        "average": mdptoolbox.mdp.RelativeValueIteration(chances, env.rewards, epsilon=1e-10, max_iter=10**5),
        "discounted": mdptoolbox.mdp.PolicyIteration(chances, env.rewards, 0.9),
        "horizon": mdptoolbox.mdp.FiniteHorizon(chances, env.rewards, 0.95, 4),
    }
    for kind, solver in solvers.items():
        solver.run()
        expected = solver.average_reward if kind == "average" else np.ravel(solver.V)[0]
        assert optimum(enumerate_model(random_model(seed, kind, 1))) == pytest.approx(expected, abs=1e-7)


def moves(*targets):
    """Weights under which action a takes state i to targets[i][a] for certain."""
    return np.eye(STATES + 1)[np.array(targets).T]


def test_the_gradient_counts_which_recurrent_class_is_reached():
    env = Tabular(moves((1, 2), (1, 1), (3, 3), (2, 2)), [[0, 0], [1, 1], [0, 0], [6, 6]])
    policy = MLP(env.spaces, []).double()
    assert exact_gradient(enumerate_model(env), policy)[2:] == pytest.approx([-0.5, 0.5])


@pytest.mark.parametrize(
    ("loop_reward", "expected"), [(-1, -2), (0, 0), (1, "The best policy never terminates once in state")]
)
def test_a_task_in_which_one_action_never_terminates(loop_reward, expected):
    env = Tabular(
        moves((1, 0), (4, 4), (4, 4), (4, 4)), [[1, loop_reward], [-3, -3], [0, 0], [0, 0]], episodic=True
    )
    model = enumerate_model(env)
    if isinstance(expected, str):
        with pytest.raises(OutOfReach, match=expected):
            optimum(model)
    else:
        assert optimum(model) == pytest.approx(expected)
    if loop_reward:
        with pytest.raises(OutOfReach, match="This policy never terminates"):
            objective(model, model.pure_weights(np.ones((2, 1))))


@pytest.mark.parametrize("iterative", [False, True])
@pytest.mark.parametrize(
    ("row", "discount", "resets", "level"),
    [
        ("gradient", 1, True, 0),
        ("0.99", 0.99, True, 0),
        ("0.99, no reset", 0.99, False, 0),
        ("0.9", 0.9, True, 0),
        ("B5", 1, True, 5),
        ("B7", 1, True, 7),
    ],
)
def test_the_table_of_mean_directions(row, discount, resets, level, iterative, monkeypatch):
    monkeypatch.setattr(linear, "CHEAP_ELIMINATION", 0 if iterative else np.inf)
    env = Admission(truncation_level=level)
    model, policy = enumerate_model(env), Threshold(env.spaces)
    decays = Decay(discount, resets, level > 0).into(model.regenerates, model.truncates)
    assert mean_direction(model, policy, decays) == pytest.approx(MEAN_DIRECTIONS[row], abs=1e-6)
    assert exact_gradient(model, policy) == pytest.approx(MEAN_DIRECTIONS["gradient"], abs=1e-6)


@pytest.mark.parametrize("choice", ["algo=exact", "experiment=admission_exact"])
def test_exact_ascent_reaches_the_published_revenue_in_100_updates(cli, choice):
    cli("train", choice, "logger=csv", "log_points=4", "out=run")
    summary = summary_of("run")
    assert (summary["updates"], summary["steps"]) == (100, 0)
    assert summary["objective"] >= 8.632
    assert [row["updates"] for row in rows_of("run")] == [0, 25, 50, 75, 100]


@pytest.mark.slow
def test_ascending_a_biased_mean_is_harmless_up_to_level_7():
    """Figure 5 of the paper on practical variants."""
    overrides = "experiment=admission_exact", "algo.truncate=true"
    revenue = {
        level: learn_as_configured(*overrides, f"env.truncation_level={level}") for level in (5, 7, 8, 9)
    }
    assert min(revenue[5], revenue[7]) > 8.63
    assert 8.63 > revenue[8] > 8.6 > revenue[9]
