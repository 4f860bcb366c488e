"""Smoothed functionals, on a grid small enough to integrate over the perturbation."""

import numpy as np
import pytest
import torch
from helpers import calibrated, errors_from, exact_value, flat, learn, recorded_directions
from pgtrain.envs.admission import Admission
from pgtrain.envs.gridworld import Gridworld
from pgtrain.models.linear import Linear
from pgtrain.models.threshold import Threshold

from pgtrain.estimators import SF1, SF2
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.objective import objective
from pgtrain.policies.wrapping import Wrapped

GRID = Gridworld(3, max_steps=8)
PLAIN = {"adaptive": False, "perturbation": 1.5}


class Compass(torch.nn.Module):
    """Two parameters: a liking for right, and one for down. Autograd cannot follow the detach."""

    def __init__(self):
        super().__init__()
        self.liking = torch.nn.Parameter(torch.tensor([1.0, -0.5], dtype=torch.float64))

    def forward(self, observations):
        return torch.nn.functional.pad(self.liking.detach(), (1, 1)) + 0 * observations[:, :1]


def smoothed_gradient(size):
    """E[Δ J(θ + δΔ)] / δ, by Gauss–Hermite quadrature."""
    model, policy = enumerate_model(GRID), Wrapped(GRID.spaces, Compass())
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    centre, total = flat(policy), np.zeros(2)
    for first, second in np.ndindex(12, 12):
        draw = nodes[[first, second]]
        policy.module.liking.data = torch.tensor(centre + size * draw)
        total += weights[first] * weights[second] * draw * objective(model, model.weights_of(policy))
    return total / weights.sum() ** 2 / size


@pytest.mark.parametrize(
    "algo",
    [
        SF1(**PLAIN, directions=2000, baseline=False),
        SF1(**PLAIN, directions=2000),
        SF2(**PLAIN, directions=1000),
        SF2(**PLAIN, directions=500, episodes=2, common_random_numbers=False),
    ],
)
def test_the_mean_direction_is_the_gradient_of_the_smoothed_objective(algo):
    samples = recorded_directions(algo, GRID, Wrapped(GRID.spaces, Compass()), 40)
    assert errors_from(samples, smoothed_gradient(1.5)) < 3.5
    assert errors_from(samples, smoothed_gradient(0.01)) > 8


def spread(algo):
    policy = calibrated(Linear(GRID.spaces), GRID)
    policy.layers[0].data[-1] = torch.tensor([0, 2.0, 2.0, 0])
    return recorded_directions(algo, GRID, policy, 1500).var(axis=0).sum()


def test_two_sides_common_numbers_and_a_baseline_each_cut_the_variance():
    options = {"adaptive": False, "perturbation": 0.2, "directions": 1}
    one_sided = spread(SF1(**options, episodes=10, baseline=False))
    independent = spread(SF2(**options, episodes=5, common_random_numbers=False))
    assert independent < one_sided / 3
    assert spread(SF2(**options, episodes=5)) < 0.8 * independent
    assert spread(SF1(**options, episodes=10)) < one_sided / 3


@pytest.mark.parametrize(
    ("env", "algo"),
    [
        (GRID, SF2(directions=3, episodes=2, box=[-0.3, 0.4], return_clip=[-0.2, 5])),
        (GRID, SF1(directions=1, episodes=3, transform="sign")),
        (Admission(), SF2(directions=2, window=300)),
    ],
)
def test_both_engines_make_the_same_updates(env, algo):
    ends = []
    for engine in ("compiled", "autograd"):
        policy = calibrated(Linear(env.spaces), env)
        learn(algo, env, policy, 1200, engine)
        ends.append(flat(policy))
    assert np.abs(ends[0]).max() > 0.1
    np.testing.assert_allclose(*ends, atol=1e-10)


def test_results_do_not_depend_on_the_number_of_threads(threads):
    env, ends = Gridworld(20), []
    for count in (1, 2, 3):
        threads(count)
        policy = calibrated(Linear(env.spaces), env)
        learn(SF2(directions=101), env, policy, 3e5)
        ends.append(flat(policy).tolist())
    assert ends[0] == ends[1] == ends[2]


@pytest.mark.parametrize("transform", ["none", "sign", "clip_value", "clip_norm"])
@pytest.mark.parametrize("kind", [SF1, SF2])
@pytest.mark.parametrize("adaptive", [True, False])
def test_tied_returns_move_nothing(kind, transform, adaptive):
    policy = Linear(GRID.spaces, init="random")
    before = flat(policy)
    learn(
        kind(transform=transform, adaptive=adaptive, return_clip=[100.1, 200], max_updates=3),
        GRID,
        policy,
        1e9,
    )
    assert flat(policy).tolist() == before.tolist()


def test_the_box_holds_the_perturbed_parameters_too():
    seen = []

    class Watched(Compass):
        def forward(self, observations):
            seen.append(self.liking.tolist())  # vmap refuses this, so candidates run in turn.
            return super().forward(observations)

    algo = SF2(**PLAIN, directions=2, box=[0.0, 0.5], max_updates=4)
    learn(algo, GRID, Wrapped(GRID.spaces, Watched()), 1e9, engine="autograd")
    assert (np.min(seen), np.max(seen)) == (0.0, 0.5)


def test_the_papers_schedules():
    algo = SF2(step_size=2e-6, half_life=50000, perturbation=1, perturbation_decay=0.25, max_updates=10)
    metrics = learn(algo, GRID, Linear(GRID.spaces), 1e9).metrics()
    assert metrics == pytest.approx(
        {"step_size": 2e-6 * 50000 / 50010, "perturbation": 50010**-0.25}, rel=1e-12
    )


def test_a_continuing_system():
    env = Admission()
    policy = Threshold(env.spaces)
    learn(SF2(), env, policy, 2e7)
    assert exact_value(env, policy) > 8.6
