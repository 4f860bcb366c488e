"""Networks learn on the large models, with every algorithm that applies."""

import numpy as np
import pytest
from helpers import MEAN_DIRECTIONS, errors_from, exact_value, learn_as_configured, started
from pgtrain.envs.admission import Admission
from pgtrain.envs.admission_large import LargeAdmission
from pgtrain.models.threshold import Threshold

from pgtrain.estimators import PPO, Discounted


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "optimum"),
    [(["env=criss_cross", "steps=3e6"], -2.8288), (["env=lost_sales", "steps=2e6"], -4.3953)],
)
def test_default_ppo_is_within_one_percent_on_a_fifth_of_its_budget(overrides, optimum):
    assert learn_as_configured(*overrides, "algo=ppo") > 1.01 * optimum


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        ["algo=discounted", "algo.paths=2000", "algo.window=20", "algo.optimizer=adam", "steps=8e6"],
        ["algo=truncated", "algo.critic=true", "algo.optimizer=rmsprop", "algo.step_size=0.002", "steps=2e6"],
        ["algo=sf2", "algo.directions=500", "algo.window=200", "algo.optimizer=adam", "steps=2e7"],
    ],
)
def test_other_algorithms_train_an_mlp_past_the_priority_rules(overrides):
    assert (
        learn_as_configured("env=criss_cross", *overrides) > -2.98
    )  # Uniform: −3.1. Priority to class 2: −3.16.


@pytest.mark.slow
def test_a_critic_cuts_the_noise_of_a_short_trace_and_removes_its_bias():
    env, found = Admission(), {}
    for critic in (False, True):
        policy = Threshold(env.spaces)
        fixed = {"adaptive": False, "step_size": 0, "average_reward": exact_value(env, policy)}
        learner = started(
            Discounted(**fixed, discount=0.9, critic=critic, paths=250, half_life=2e5), env, policy, "auto", 0
        )
        seen = []
        for _ in range(200):
            learner.advance(10**9)
            seen.append(learner.updater.last_direction * 10.8 / 10_000)
        found[critic] = np.array(seen[120:])
    assert errors_from(found[False], MEAN_DIRECTIONS["0.9"]) < 3.5
    assert found[True].mean(axis=0) == pytest.approx(MEAN_DIRECTIONS["gradient"], abs=0.02)
    assert found[True].var(axis=0).sum() < found[False].var(axis=0).sum() / 1.5


def test_looking_ahead_keeps_the_mean_of_the_next_value():
    env = Admission()
    learner = started(PPO(warm_up=100), env, Threshold(env.spaces), "auto", 0)
    for _ in range(20):
        learner.advance(10**9)
    batch = learner.simulate()
    before, rewards, expected = learner.critic.values(len(batch.rewards))
    surprise = (before[1:] - expected[:-1]).ravel()
    assert rewards == pytest.approx(batch.rewards)
    assert errors_from(surprise, 0) < 3.5
    assert errors_from(surprise * (expected - before)[:-1].ravel(), 0) < 3.5
    assert errors_from(((before[1:] - before[:-1]) * (expected - before)[:-1]).ravel(), 0) > 10


def test_the_large_link_has_over_1e10_configurations():
    env = LargeAdmission()
    ways = np.eye(1, env.capacity + 1)[0]
    for size in env.bandwidth:
        for used in range(size, env.capacity + 1):
            ways[used] += ways[used - size]
    assert len(env.bandwidth) >= 10
    assert ways.sum() > 1e10
