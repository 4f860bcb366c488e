"""Networks learn on the large models, with every algorithm that applies."""

import numpy as np
import pytest
from helpers import MEAN_DIRECTIONS, errors_from, exact_value, learn, learn_as_configured, shaken, started
from pgtrain.envs.admission import Admission
from pgtrain.envs.admission_large import LargeAdmission
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.envs.queueing import Queueing
from pgtrain.envs.reentrant import Reentrant
from pgtrain.models.linear import Linear
from pgtrain.models.mlp import MLP
from pgtrain.models.threshold import Threshold

from pgtrain.cli import train
from pgtrain.cli.composing import compose
from pgtrain.estimators import PPO, Discounted, Online, Truncated
from pgtrain.estimators.actor_critic.lookahead import MOST_EVENTS, thin_out
from pgtrain.estimators.traces.learner import LONGEST_HEAD_START
from pgtrain.estimators.traces.scores import CompiledScores, Scores
from pgtrain.evaluation.evaluator import Evaluator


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


def test_a_sample_of_unlikely_events_keeps_every_mean():
    weights = 3 * 0.9 ** np.arange(200)
    samples = np.tile(weights, (4000, 1))
    for sample, offset in zip(samples, (np.arange(4000) + 0.5) / 4000, strict=True):
        thin_out(sample, weights.sum(), offset)
    assert samples.sum(axis=1) == pytest.approx(weights.sum())
    assert samples.mean(axis=0) == pytest.approx(weights, abs=2e-4)
    assert np.count_nonzero(samples, axis=1).max() <= MOST_EVENTS


def test_compiled_scores_over_a_batch_are_autograds():
    env = CrissCross()
    policy = shaken(MLP(env.spaces, [7], floor=0.05))
    learner = started(PPO(paths=3, window=40), env, policy)
    batch, weights = learner.simulate(), np.random.default_rng(0).normal(size=(37, 3))
    ours, theirs = CompiledScores(policy, learner.updater.current(), batch), Scores(policy, batch)
    assert ours.by_path(weights) == pytest.approx(theirs.by_path(weights), abs=1e-4)
    assert ours.total(weights) == pytest.approx(theirs.total(weights), abs=1e-4)
    assert np.abs(theirs.total(weights)).max() > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "algo", "is_too_noisy", "is_shortened"),
    [
        (Reentrant(), Truncated(), True, True),
        (Reentrant(), Discounted(), True, True),
        (Reentrant(), Online(), True, False),
        (Reentrant(), Truncated(step_size=1e-5), False, False),
        (Admission(), Truncated(), False, False),
    ],
)
def test_only_a_noisy_run_that_accepts_a_bias_shortens_its_traces(env, algo, is_too_noisy, is_shortened):
    policy = Linear(env.spaces)
    Evaluator(env).calibrate(policy)
    learner = learn(algo, env, policy, 1e6)
    assert (learner.noise.is_too_noisy, learner.decay.discount[0] < 0.998) == (is_too_noisy, is_shortened)


@pytest.mark.parametrize(("env", "discount"), [(Reentrant(), 0.95), (Admission(), 1.0)])
def test_a_critic_shortens_a_truncated_trace_only_where_mixing_is_slow(env, discount):
    assert started(Truncated(critic=True), env, Linear(env.spaces)).decay.discount[0] == discount


def test_a_critic_has_a_bounded_head_start_and_a_short_run_is_warned():
    env = Queueing(arrival_rate=[1, 1], max_queue=10)
    assert env.mixing_steps > 10 * LONGEST_HEAD_START
    for steps, has_moved in ((4 * LONGEST_HEAD_START, False), (10 * LONGEST_HEAD_START, True)):
        learner = learn(Discounted(critic=True, paths=4, window=500), env, Linear(env.spaces), steps)
        assert learner.updater.current().any() == has_moved
        assert ("trains alone" in (learner.warning() or "")) != has_moved


def summary_from(*overrides):
    keys = [*overrides, "logger=csv", "log_points=1", "evaluation.steps=2e7", "out=run"]
    return train.train(compose("train", keys)).summary


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ("env=reentrant algo=discounted steps=3e7", "max_weight"),
        ("env=reentrant algo=truncated steps=5e7", "max_weight"),
        ("env=reentrant algo=discounted algo.critic=true steps=1e7", "max_weight"),
        ("env=reentrant algo=truncated algo.critic=true steps=1e7", "max_weight"),
        ("env=reentrant env.stations=7 policy=linear algo=discounted algo.critic=true", "max_weight"),
        ("env=admission_large policy=mlp algo=discounted algo.critic=true", "trunk_reservation"),
        ("experiment=reentrant env.stations=5 env.line=2 steps=1.2e8 algo.anneal=150", "max_weight"),
    ],
)
def test_the_papers_estimators_beat_the_best_known_rule(keys, rule, no_plots):
    summary = summary_from(*keys.split())
    assert summary["network_objective"] - summary["baselines"][rule] > summary["network_lead_ci95"][rule]


@pytest.mark.slow
@pytest.mark.parametrize("keys", ["experiment=lost_sales", "env=lost_sales"])
def test_lost_sales_ends_within_the_published_mean_gap(keys, no_plots):
    summary = summary_from(keys, "env.lead_time=3", "env.penalty=19")
    assert 0 <= summary["network_gap"] < 0.00025 * -summary["optimum"]
