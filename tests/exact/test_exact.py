"""Enumeration and the average-reward solver."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from helpers import exact_value
from pgtrain.envs.admission import Admission
from pgtrain.models.linear import Linear
from pgtrain.models.threshold import Threshold

import pgtrain
from pgtrain.exact import linear
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.model import OutOfReach
from pgtrain.exact.objective import optimum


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
