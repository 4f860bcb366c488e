"""Enumeration and the average-reward solver."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from helpers import exact_value
from pgtrain.envs.admission import Admission
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.envs.queueing import Queueing
from pgtrain.models.linear import Linear
from pgtrain.models.threshold import Threshold
from scipy import sparse

import pgtrain
from pgtrain.exact import average, linear
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.improvement import improved_in_sweeps
from pgtrain.exact.model import OutOfReach
from pgtrain.exact.objective import optimum, proven_optimum
from pgtrain.exact.sweeps import Sweeps


@dataclass
class Fork(pgtrain.EventEnv):
    """From state 0, one move decides for ever between a two-cycle (1, 2) and an absorbing state (3)."""

    first_weight: float = 1.0
    start, choices, events = (0,), 2, 2

    def weigh(self, state, action, weights):
        weights[0], weights[1] = self.first_weight, 3.0 if action[0] else 1.0

    def apply(self, state, action, event, duration):
        here = state[0]
        state[0] = (1 + 2 * event, 2, 1, 3)[here]
        return (100.0, 0.0, 2.0, 5.0)[here], False


def test_periodic_and_separate_classes():
    env = Fork()
    assert optimum(enumerate_model(env)) == pytest.approx(0.25 * 1 + 0.75 * 5)
    assert exact_value(env, Linear(env.spaces)) == pytest.approx(0.375 * 1 + 0.625 * 5)


def test_iterative_and_direct_solves_agree(monkeypatch):
    env = Admission()
    monkeypatch.setattr(linear, "CHEAP_ELIMINATION", 0)
    monkeypatch.setattr(linear, "AFFORDABLE_ELIMINATION", 0)
    assert exact_value(env, Threshold(env.spaces)) == pytest.approx(7.468879, abs=1e-6)
    assert optimum(enumerate_model(env)) == pytest.approx(8.690299, abs=1e-6)


def test_a_long_chain_is_solved_stably():
    blocked = 1.0
    for lines in range(1, 301):  # Erlang's loss formula.
        blocked = 300 * blocked / (lines + 300 * blocked)
    assert optimum(enumerate_model(Admission(300, [1], [300], [1], [1]))) == pytest.approx(
        300 * (1 - blocked)
    )


def test_evaluation_is_without_dropout_and_refuses_nan():
    module = torch.nn.Sequential(torch.nn.Dropout(), torch.nn.Linear(6, 2))
    assert pgtrain.evaluate(Admission(), module) == pgtrain.evaluate(Admission(), module)
    assert module.training
    module[1].bias.data[0] = np.nan
    with pytest.raises(pgtrain.InputError, match="NaN"):
        pgtrain.evaluate(Admission(), module)


def test_tables_grow_without_losing_states():
    model = enumerate_model(Admission(capacity=30))
    assert len(np.unique(model.states[:, :3], axis=0)) == 33 * 32 * 31 // 6
    assert len(np.unique(model.states, axis=0)) == model.size > 30_000
    assert model.transitions.sum(axis=1) == pytest.approx(1)


def test_a_large_model_is_refused():
    with pytest.raises(OutOfReach, match="over 1,000 states"):
        enumerate_model(Admission(capacity=10_000), max_states=1000)


def test_a_negative_weight_is_named():
    with pytest.raises(pgtrain.InputError, match=r"state \[0\], action \[0\] has a negative weight"):
        enumerate_model(Fork(first_weight=-0.5))


def test_simulated_intervals_cover_the_exact_value():
    env = Admission()
    policy = Threshold(env.spaces)
    reports = [pgtrain.evaluate(env, policy, seed=seed, steps=1e5, max_states=0) for seed in range(60)]
    assert not reports[0]["exact"]
    assert reports[0]["optimum"] is None

    def covered(value):
        return sum(abs(report["objective"] - value) <= report["ci95"] for report in reports)

    assert covered(7.468879) >= 52  # A true 95% interval falls below this once in a hundred.
    assert covered(7.343336) < 30


def random_chain(size, seed):
    """Each state leads to three others, near it."""
    generator = np.random.default_rng(seed)
    targets = (np.arange(size)[:, None] + generator.integers(-4, 4, (size, 3))).clip(0, size - 1)
    parts = generator.dirichlet(np.ones(3), size).ravel(), targets.ravel(), 3 * np.arange(size + 1)
    chain = sparse.csr_array(parts, (size, size))
    chain.sum_duplicates()
    return chain


def test_sweeps_solve_a_system_by_themselves():
    matrix = sparse.eye_array(300, format="csr") - 0.99 * random_chain(300, 0)
    right, dense = np.random.default_rng(1).normal(size=300), matrix.toarray()
    sweeps, diagonal = Sweeps(matrix), np.diag(matrix.diagonal())
    assert sweeps.solve(right, 1e-13, 200) == pytest.approx(np.linalg.solve(dense, right), abs=1e-9)
    up_and_down = np.linalg.solve(np.triu(dense), diagonal @ np.linalg.solve(np.tril(dense), right))
    assert sweeps.roughly_solve(right) == pytest.approx(up_and_down)


def test_the_quick_test_for_one_class_is_never_wrong(monkeypatch):
    monkeypatch.setattr(average, "LARGE", 0)
    chains = [random_chain(60, seed) for seed in range(200)]
    quick = np.array([average._all_lead_to_the_first(chain) for chain in chains])
    truth = np.array([set(average.recurrent_classes(chain)) <= {-1, 0} for chain in chains])
    assert quick.any() and not truth.all()  # noqa: PT018
    assert not (quick & ~truth).any()


def test_mass_at_a_limit_is_the_formulas():
    """A queue of load ½ that turns jobs away at 6 is full for ½⁶ / Σ ½ᵏ of the time."""
    env = Queueing(arrival_rate=[0.5], service_rate=[[1.0]], max_jobs=6)
    assert proven_optimum(enumerate_model(env)).mass_at_cut == pytest.approx(1 / 127, rel=1e-9)


def test_the_short_cuts_for_large_models_change_no_optimum(monkeypatch):
    model = enumerate_model(CrissCross(max_queue=10))
    values, chosen = average.optimise(model)
    first = model.first_pair[:-1]
    poor = average.evaluate(model, model.weights_on(first))
    better = improved_in_sweeps(model, first, poor.differential, poor.gain[0], 1e-12)[0]
    assert poor.gain[0] < average.evaluate(model, model.weights_on(better)).gain[0] <= values.gain[0]
    assert (improved_in_sweeps(model, chosen, values.differential, values.gain[0], 1e-8)[0] == chosen).all()
    monkeypatch.setattr(average, "LARGE", 0)
    assert average.optimise(model)[0].gain == pytest.approx(values.gain, rel=1e-10)
    assert optimum(enumerate_model(Fork())) == pytest.approx(0.25 * 1 + 0.75 * 5)
