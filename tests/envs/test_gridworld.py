"""The grid's exact figures, computed apart from this project, and what is learnt on it."""

from pathlib import Path

import numpy as np
import pytest
from compiled_policies import assert_compiled_equals_autograd
from helpers import calibrated, learn_as_configured, shaken, summary_of
from pgtrain.envs.gridworld import Gridworld
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.policies.wrapping import Wrapped


@pytest.mark.parametrize(
    ("size", "optimum", "uniform"),
    [
        (4, 14.2866, 1.2598),
        (8, 53.0412, -8.3783),
        (10, 79.7322, -12.6898),
        (20, 259.4641, -24.0640),
        (50, 843.3103, -31.2949),
    ],
)
def test_optimum_and_uniform_policy(size, optimum, uniform):
    env = Gridworld(size)
    report = pgtrain.evaluate(env, Linear(env.spaces))
    assert report["optimum"] == pytest.approx(optimum, abs=1e-4)
    assert report["objective"] == pytest.approx(uniform, abs=1e-4)
    assert report["baselines"]["uniform"] == pytest.approx(uniform, abs=1e-4)


def test_the_papers_features_and_28_parameters():
    policy = Linear(Gridworld(7).spaces, scale_inputs=False)
    assert policy.features(policy.tensor([[2, 3]])).tolist() == [[2, 4, 3, 9, 1, 17]]
    assert sum(parameter.numel() for parameter in policy.parameters()) == 28


@pytest.mark.parametrize("scaled", [True, False])
def test_compiled_equals_autograd(scaled):
    env = Gridworld(6)
    policy = shaken(calibrated(Linear(env.spaces, scale_inputs=scaled), env), 0.05)
    assert_compiled_equals_autograd(env, policy, enumerate_model(env))


@pytest.mark.parametrize("through_torch", [False, True])
def test_simulated_returns_agree_with_exact_ones(through_torch):
    env = Gridworld(8, max_steps=300)
    policy = Linear(env.spaces)
    exact = pgtrain.evaluate(env, policy)["objective"]
    simulated = pgtrain.evaluate(
        env, Wrapped(env.spaces, policy) if through_torch else policy, steps=5e5, max_states=0
    )
    assert abs(simulated["objective"] - exact) < 1.7 * simulated["ci95"]
    assert abs(simulated["objective"] - 1.2598) > 5 * simulated["ci95"]


@pytest.mark.slow
def test_the_papers_signed_settings_pass_its_figure_within_11000_updates():
    overrides = "experiment=grid_sf2_signed", "algo.max_updates=11000"
    returns = [learn_as_configured(*overrides, f"seed={seed}") for seed in range(10)]
    assert np.mean(returns) >= 823.68
    assert min(returns) > 800


@pytest.mark.slow
def test_the_default_beats_the_published_best_on_a_tenth_of_its_budget():
    returns = [
        learn_as_configured("env=gridworld", "env.size=50", "steps=1e7", f"seed={seed}") for seed in range(10)
    ]
    assert np.mean(returns) >= 838
    assert min(returns) > 800


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        ["env.size=31", "steps=1e7"],
        ["env.slip=0.4", "steps=4e6"],
        ["algo=sf1", "steps=2e6"],
        ["algo=reinforce", "steps=6e5"],
        ["algo=ppo", "steps=3e6"],
    ],
)
def test_a_run_ends_within_one_and_a_half_percent(cli, overrides):
    cli("train", "env=gridworld", "logger=csv", "log_points=2", "out=run", *overrides)
    summary = summary_of("run")
    assert summary["gap"] < 0.015 * summary["optimum"]


@pytest.mark.pictures
def test_the_grid_is_pictured(cli):
    cli("train", "env=gridworld", "logger=csv", "steps=1e4", "out=run")
    assert Path("run/curve.png").stat().st_size > 20_000


def test_max_updates_ends_a_run(cli):
    cli("train", "experiment=grid_sf2", "env.size=4", "algo.max_updates=30", "logger=csv", "out=run")
    assert summary_of("run")["updates"] == 30
