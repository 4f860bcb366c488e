"""REINFORCE and PPO."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from helpers import (
    calibrated,
    errors_from,
    exact_value,
    finite_differences,
    flat,
    learn,
    recorded_directions,
    shaken,
)
from pgtrain.envs.gridworld import Gridworld
from pgtrain.models.linear import Linear
from pgtrain.models.mlp import MLP
from pgtrain.models.table import Table

import pgtrain
from pgtrain.estimators import PPO, Reinforce


@pytest.mark.parametrize("engine", ["compiled", "autograd"])
def test_reinforce_has_the_exact_gradient_as_its_mean(engine):
    env = Gridworld(3, max_steps=8, discount=0.8)
    policy = shaken(calibrated(Linear(env.spaces), env))
    gradient = finite_differences(lambda: exact_value(env, policy), policy)
    wrong = finite_differences(lambda: exact_value(Gridworld(3, max_steps=8, discount=0.85), policy), policy)
    plain, helped = (
        recorded_directions(Reinforce(episodes=1000, baseline=baseline), env, policy, 150, engine)[50:]
        for baseline in (False, True)
    )
    for samples in (plain, helped):
        assert errors_from(samples, gradient) < 4
        assert errors_from(samples, wrong) > 8
    assert helped.var(axis=0).sum() < 0.9 * plain.var(axis=0).sum()


@pytest.mark.parametrize(
    "make", [lambda spaces: MLP(spaces, [37, 6], floor=0.02), Table], ids=["mlp with a floor", "table"]
)
def test_both_engines_make_the_same_ppo_updates(make):
    algo = PPO(
        paths=7,
        window=11,
        epochs=3,
        minibatches=2,
        clip_ratio=0.01,
        warm_up=0,
        entropy=0.3,
        optimizer=None,
        step_size=0.1,
        max_updates=3,
    )
    env, ends = Gridworld(3, max_steps=8), []
    for engine in ("compiled", "autograd"):
        torch.manual_seed(0)
        policy = shaken(calibrated(make(env.spaces), env), 0.1)
        first = flat(policy)
        learn(algo, env, policy, 1e9, engine)
        ends.append(flat(policy) - first)
    assert np.abs(ends[0]).max() > 1e-2
    np.testing.assert_allclose(*ends, atol=2e-5)


def test_ppo_does_not_depend_on_the_number_of_threads(threads):
    env, ends = Gridworld(), []
    for count in (1, 2):
        threads(count)
        policy = calibrated(Linear(env.spaces), env)
        learn(PPO(max_updates=4, warm_up=0), env, policy, 1e9)
        ends.append(flat(policy).tolist())
    assert ends[0] == ends[1]


@dataclass
class Pension(pgtrain.EventEnv):
    """Take 5 now and stop, or take 1 and go on. Going on for ever is worth 10; for two steps, under 2."""

    horizon: int | None = None
    time_limit: int | None = None
    start, choices, events, episodic, discount = (0,), 2, 1, True, 0.9

    def weigh(self, state, action, weights):
        weights[0] = 1.0

    def apply(self, state, action, event, duration):
        return (1.0, False) if action[0] else (5.0, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "algo", [PPO(paths=16, window=16, max_updates=400), Reinforce(max_updates=1000, step_size=0.02)]
)
def test_a_time_limit_is_bootstrapped_and_a_horizon_is_not(algo):
    chances = []
    for env in (Pension(time_limit=1), Pension(horizon=1)):
        policy = Linear(env.spaces)
        learn(algo, env, policy, 1e9)
        chances.append(float(policy.probs([[0]])[0, 1]))
    assert chances[0] > 0.9
    assert chances[1] < 0.1


def test_a_batch_of_one_step_gives_no_nan():
    env = Gridworld()
    policy = Linear(env.spaces)
    learn(PPO(paths=1, window=1, max_updates=5, warm_up=0), env, policy, 1e9)
    assert np.isfinite(flat(policy)).all()


class Dials(pgtrain.Env):
    """The chance of any one action, 50⁻²⁰⁰, is below the smallest float."""

    start, choices, heads = (0.0,), 50, 200

    def step(self, state, action, rng):
        state[0] = rng.random()
        return 1.0 * (action[0] >= 25), 1, False


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "autograd"])
def test_ppo_learns_with_hundreds_of_heads(engine):
    policy = Linear(Dials().spaces)
    learn(PPO(paths=16, window=16, warm_up=0, entropy=0.0), Dials(), policy, 2500, engine)
    assert policy.probs([0.5])[0, 0, 25:].sum() > 0.53
