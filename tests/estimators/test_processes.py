"""Markov reward processes: Examples 1 and 2 of the paper on practical variants, and a server with a price."""

import math

import numpy as np
import pytest
import torch
from helpers import errors_from, exact_value, finite_differences, flat, learn, recorded_directions, summary_of
from pgtrain.models.example_chains import Example1, Example2
from pgtrain.models.service_rate import ServiceRate

import pgtrain
from pgtrain.estimators import SF2, Discounted, Online, Regenerative, Truncated
from pgtrain.estimators.traces.recursion import Decay
from pgtrain.exact import average, mixing
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.gradient import exact_gradient, mean_direction
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.streams import Purpose, Stream


def exact_mean(process, decay):
    model = enumerate_model(process.env())
    return mean_direction(model, process, decay.into(model.regenerates, model.truncates), decay.resets)


def bias(process, decay):
    return abs(exact_mean(process, decay) - exact_gradient(enumerate_model(process.env()), process)).item()


def test_example_1_figures_and_no_bias_under_truncation():
    process = Example1()
    assert exact_value(process.env(), process) == pytest.approx(0.398804, abs=1e-6)
    assert exact_gradient(enumerate_model(process.env()), process) == pytest.approx([0.039960], abs=1e-6)
    assert bias(process, Decay(1, True, True)) < 1e-12
    process.truncation_set = [0, 2]
    assert bias(process, Decay(1, True, True)) > 1e-4


@pytest.mark.slow
def test_example_1_truncation_cuts_the_variance_of_state_1_a_hundredfold():
    chances, rewards = (part.detach().numpy() for part in Example1().chain())
    excess = rewards - exact_value(Example1().env(), Example1())

    def variance(stops):
        """Of Σ (g − λ) from state 1 until the chain enters `stops`, from its first two moments."""
        going = chances * ~np.isin(np.arange(4), stops)
        mean = np.linalg.solve(np.eye(4) - going, excess)
        return np.linalg.solve(np.eye(4) - going, excess**2 + 2 * excess * (going @ mean))[1] - mean[1] ** 2

    assert variance([0]) / variance([0, 3]) >= 100 - 1e-6
    fixed = {"adaptive": False, "average_reward": 0.398804, "paths": 200, "window": 100}
    whole, cut = (
        recorded_directions(kind(**fixed), Example1().env(), Example1(), 110)[10:].var()
        for kind in (Online, Truncated)
    )
    assert whole > 10 * cut


@pytest.mark.parametrize("stops", [[0, 1], [0, 2], [0, 3]])
@pytest.mark.parametrize("theta", [-2.0, 0.0, 1.0])
def test_proposition_4(stops, theta):
    """‖bias‖ ≤ N C ε, where ε bounds how v's error differs between the targets of a move that θ sways."""
    process = Example1(init=theta)
    process.truncation_set = stops
    chances, rewards = (part.detach().numpy() for part in process.chain())
    excess = rewards - exact_value(process.env(), process)
    true, cut = (
        np.linalg.solve(np.eye(4) - chances * ~np.isin(np.arange(4), ends), excess) for ends in ([0], stops)
    )
    error, steepest = cut - true, 0.5 / (2 + 2 * math.cosh(theta))
    bound = 2 * steepest * abs(error[1] - error[2])
    assert bound / 10 - 1e-12 <= bias(process, Decay(1, True, True)) <= bound + 1e-12


@pytest.mark.parametrize("discount", [0.7, 0.9, 0.99])
@pytest.mark.parametrize("theta", [-3.0, 0.0, 2.0])
def test_proposition_7(discount, theta):
    """‖bias‖ ≤ A C N / (1 − αβ) · (β(1 − α)/(1 − β) + E α^T). Here A = 1, C = ¼, N = 2 and β = 0."""
    process, chance = Example2(theta), 1 / (1 + math.exp(-theta))
    bound = 0.5 * chance * discount / (1 - discount * (1 - chance))
    assert 0 < bias(process, Decay(discount, True, False)) <= bound
    assert bias(process, Decay(discount, False, False)) < 1e-12
    model = enumerate_model(process.env())
    assert mixing.mixing_rate(model, model.weights_of(process)) < 1e-8
    assert average.occupancy(model, model.weights_of(process))[0] == pytest.approx([chance, 1 - chance])


def test_the_exact_gradient_includes_the_rewards_own():
    process = ServiceRate(init=0.3)
    expected = finite_differences(lambda: exact_value(process.env(), process), process)
    assert exact_gradient(enumerate_model(process.env()), process) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "options"), [(Regenerative, {}), (Online, {}), (Discounted, {"discount": 0.8}), (Truncated, {})]
)
def test_each_estimator_has_its_exact_mean(kind, options):
    process = ServiceRate(capacity=6, init=0.0)
    env, other = process.env(), Decay(0.6, True, False)
    algo = kind(adaptive=False, average_reward=exact_value(env, process), paths=2000, window=5, **options)
    samples = recorded_directions(algo, env, process, 140)[20:].reshape(20, -1, 1).mean(axis=1) / 10_000
    assert errors_from(samples, exact_mean(process, algo.decay())) < 3.5
    assert errors_from(samples, exact_mean(process, other)) > 6


def test_a_window_of_one_step_is_the_literal_recursion():
    process, twin = ServiceRate(capacity=4, init=0.0), ServiceRate(capacity=4, init=0.0)
    plain = {"adaptive": False, "step_size": 0.01, "half_life": math.inf, "eta": 0, "average_reward": -9}
    learn(Truncated(**plain, discount=0.9, paths=1, window=1), process.env(), process, 150)

    stream, state, trace = (
        Stream(simulator_of(describe(twin.env()), 1, 0, Purpose.TRAINING).counters[0, 1]),
        0,
        0.0,
    )
    for _ in range(150):
        chances, rewards = twin.chain()
        reached = int((chances[state].cumsum(0) <= stream.random()).sum())
        (score,) = torch.autograd.grad(chances[state, reached].log(), twin.theta, retain_graph=True)
        trace = 0.0 if reached == 0 else score if reached == 1 else 0.9 * trace + score
        (own,) = torch.autograd.grad(rewards[reached], twin.theta)
        twin.theta.data += 0.01 * (own + (rewards[reached].item() + 9) * trace)
        state = reached
    assert abs(flat(twin)) > 0.1
    assert flat(process) == pytest.approx(flat(twin), abs=1e-10)


@pytest.mark.slow
def test_the_best_service_rate_is_learnt_and_saved(cli):
    cli("train", "policy=service_rate", "algo=online", "steps=2e6", "logger=csv", "log_points=3", "out=run")
    best = 0.2 + math.sqrt(0.2 / 20)  # It minimises arrival / (service − arrival) + price · service.
    assert pgtrain.load_policy("run").service().item() == pytest.approx(best, abs=0.03)
    cli("evaluate", "checkpoint=run", "out=again")
    assert summary_of("again")["objective"] == summary_of("run")["objective"] == pytest.approx(-8, abs=0.1)
    assert summary_of("run")["optimum"] is None


def test_faulty_processes_and_unfit_algorithms_are_refused():
    class Leaky(Example2):
        def chain(self):
            return 0.9 * super().chain()[0], torch.zeros(2)

    with pytest.raises(pgtrain.InputError, match=r"Row 0 of P is negative or sums to 0\.9"):
        Leaky().env()
    for algo, message in ((SF2(), "needs a trace estimator"), (Truncated(), "needs a truncation set")):
        with pytest.raises(pgtrain.InputError, match=message):
            pgtrain.train(Example2().env(), Example2(), algo)
