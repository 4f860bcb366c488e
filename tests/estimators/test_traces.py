"""The trace estimators: their mean directions, and the agreement of the two engines."""

import math

import numpy as np
import pytest
import torch
from helpers import (
    MEAN_DIRECTIONS,
    calibrated,
    errors_from,
    exact_value,
    finite_differences,
    flat,
    learn,
    shaken,
    started,
)
from pgtrain.envs.admission import Admission
from pgtrain.models.linear import Linear
from pgtrain.models.mlp import MLP
from pgtrain.models.threshold import Threshold

import pgtrain
from pgtrain.estimators import Discounted, Online, Regenerative, Truncated
from pgtrain.policies.wrapping import Wrapped
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.streams import Purpose

ENGINES = ["compiled", "autograd"]


def light_link():
    """It empties about once in 40 steps."""
    return Admission(capacity=3, arrival_rate=[0.8, 0.5, 0.4])


def directions(kind, env, policy, engine, steps, paths, window, **options):
    """The direction per unit time over 30 stretches of a run at fixed θ and λ̃ = λ, after a warm-up."""
    fixed = {"adaptive": False, "step_size": 0, "average_reward": exact_value(env, policy)}
    learner = started(kind(**fixed, paths=paths, window=window, **options), env, policy, engine, 0)
    seen = []
    learner.updater.ascend = lambda direction, clock: seen.append(direction)
    while learner.steps < 300 * paths:
        learner.advance(10**9)
    seen.clear()
    for _ in range(30 * math.ceil(steps / (30 * paths * window))):
        learner.advance(10**9)
    return np.reshape(seen, (30, -1, len(seen[0]))).mean(axis=1) * env.total_weight / (paths * window)


@pytest.mark.parametrize("engine", ["compiled", pytest.param("autograd", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("kind", "options", "level", "right", "wrong"),
    [
        (Discounted, {"discount": 0.99}, None, "0.99", "0.9"),
        (Discounted, {"discount": 0.99, "reset": False}, None, "0.99, no reset", "0.9"),
        (Discounted, {"discount": 0.9}, None, "0.9", "0.99"),
        (Truncated, {}, 5, "B5", "B7"),
        (Truncated, {}, 7, "B7", "gradient"),
    ],
)
def test_mean_direction_on_the_papers_link(engine, kind, options, level, right, wrong):
    env, steps = Admission(truncation_level=level), 3e7 if engine == "compiled" else 5e6
    samples = directions(kind, env, Threshold(env.spaces), engine, steps, 2000, 20, **options)
    assert errors_from(samples, MEAN_DIRECTIONS[right]) < 3.5
    assert errors_from(samples, MEAN_DIRECTIONS[wrong]) > 5


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", [Regenerative, Online])
def test_windows_far_shorter_than_a_cycle_leave_no_bias(engine, kind):
    env = light_link()
    policy = Threshold(env.spaces, init=[1.5, 1.5, 1.5])
    gradient = finite_differences(lambda: exact_value(env, policy), policy)
    samples = directions(kind, env, policy, engine, 2e6, 2000, 3)
    myopic = directions(Discounted, env, policy, "compiled", 2e6, 2000, 3, discount=0.7).mean(axis=0)
    assert errors_from(samples, gradient) < 3.5
    assert errors_from(samples, myopic) > 8


def literal_recursion(env, steps, discount, truncates, per_cycle):
    """The papers' three lines, with nothing deferred, on the path that seed 0 gives."""
    theta, trace, cycle, average = np.full(3, 1.5), np.zeros(3), np.zeros(3), 1.0
    stepper = EnvStepper(describe(env))
    stepper.load(simulator_of(describe(env), 1, 0, Purpose.TRAINING), 0)
    for step in range(steps):
        step_size = 0.05 * 100 / (100 + step)
        if env.regenerates(stepper.state) or (truncates and env.truncates(stepper.state)):
            trace[:] = 0
        trace *= discount
        if stepper.has_choice():
            kind = stepper.state[-1]
            chance = 1 / (1 + math.exp(1.5 * (env.occupied(stepper.state) - theta[kind])))
            stepper.action[0] = stepper.policy_rng.random() >= 1 - chance
            trace[kind] += 1.5 * (stepper.action[0] - chance)
        reward, duration, _ = stepper.move()
        cycle += (reward - average * duration) * trace
        if not per_cycle or env.regenerates(stepper.state):
            theta, cycle = theta + step_size * cycle, np.zeros(3)
        average += 0.1 * step_size * (reward - average * duration)
    return theta, average


@pytest.mark.parametrize(("engine", "window"), [("compiled", 70), ("autograd", 1)])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Regenerative, {}),
        (Online, {}),
        (Discounted, {"discount": 0.9}),
        (Discounted, {"discount": 0.9, "update": "cycle"}),
        (Truncated, {"discount": 0.95}),
    ],
)
def test_both_engines_follow_the_literal_recursion(engine, window, kind, options):
    env = light_link()
    policy = Threshold(env.spaces, init=1.5)
    plain = {"adaptive": False, "step_size": 0.05, "half_life": 100, "average_reward": 1.0}
    algo = kind(**plain, paths=1, window=window, **options)
    learner = learn(algo, env, policy, 500, engine)
    theta, average = literal_recursion(
        env, 500, options.get("discount", 1), kind is Truncated, algo.update == "cycle"
    )
    assert np.abs(theta - 1.5).max() > 0.1
    np.testing.assert_allclose(flat(policy), theta, atol=1e-10)
    assert learner.average_reward == pytest.approx(average, abs=1e-10)


@pytest.mark.parametrize(
    "algo", [Regenerative(paths=7, window=9), Truncated(paths=7, window=9, optimizer="Adam")]
)
def test_both_engines_give_an_mlp_the_same_updates(algo):
    env, ends = light_link(), []
    for engine in ENGINES:
        torch.manual_seed(0)
        policy = shaken(calibrated(MLP(env.spaces, [8]).double(), env))
        first = flat(policy)
        learn(algo, env, policy, 2000, engine)
        ends.append(flat(policy) - first)
    assert np.abs(ends[0]).max() > 1e-3
    np.testing.assert_allclose(*ends, atol=1e-8)


def test_a_module_that_vmap_refuses_gets_the_same_updates():
    class Branching(torch.nn.Linear):
        def forward(self, observations):
            return super().forward(observations) if observations.sum() >= 0 else None

    env, ends = light_link(), []
    for kind in (torch.nn.Linear, Branching):
        torch.manual_seed(0)
        policy = Wrapped(env.spaces, kind(6, 2).double())
        learn(Regenerative(paths=4, window=10), env, policy, 400, engine="autograd")
        ends.append(flat(policy))
    np.testing.assert_allclose(*ends, atol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_one_seed_gives_one_result_on_any_number_of_threads(engine, threads):
    env, ends = Admission(), []
    for seed, count in [(0, 1), (0, 2), (1, 1)]:
        threads(count)
        policy = Threshold(env.spaces)
        learn(Discounted(paths=50), env, policy, 5e4, engine, seed)
        ends.append(flat(policy).tolist())
    assert ends[0] == ends[1] != ends[2]


def test_the_size_of_the_rewards_does_not_matter():
    ends = []
    for scale in (1, 1024):
        env = Admission(reward=[scale, 2 * scale, 4 * scale])
        policy = Threshold(env.spaces)
        learn(Discounted(), env, policy, 2e5)
        ends.append(flat(policy))
    assert np.abs(ends[0] - 8).max() > 1
    np.testing.assert_allclose(*ends, rtol=1e-9)


@pytest.mark.parametrize("algo", [Online(), Regenerative(), Truncated(), Discounted(update="cycle")])
def test_an_estimator_that_does_not_fit_is_refused(algo):
    class Endless(pgtrain.Env):
        start, choices = (0,), 2

    with pytest.raises(pgtrain.InputError, match=r"Endless has none: use algo=discounted"):
        pgtrain.train(Endless(), Linear(Endless().spaces), algo)
