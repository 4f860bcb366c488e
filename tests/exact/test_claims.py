"""An optimum is claimed only where it holds, and is found on the models that make it hard to find."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
from claims import best_of, named
from helpers import summary_of
from pgtrain.models.table import Table

import pgtrain
from pgtrain.exact import proof
from pgtrain.exact.enumeration import Enumeration, finite_model
from pgtrain.exact.model import OutOfReach
from pgtrain.exact.objective import proven_optimum


@dataclass
class Dam(pgtrain.Env):
    """Action 1 earns more, but a flood in the far tail of a draw may ruin it for good."""

    height: int = 26
    breach: float = 1.0
    repair: float = 0.0
    spillway: int = 1000

    start, choices = (0,), 2

    def step(self, state, action, rng):
        if state[0] == 1:
            return -100.0, 1, False
        if self.height < rng.poisson(5.0) < self.spillway and rng.random() < self.breach and action[0] == 1:
            state[0] = self.repair == 0
            return -self.repair, 1, False
        return 1.0 + action[0], 1, False


@pytest.mark.parametrize(
    "env", [Dam(), Dam(height=50), Dam(breach=0.01), Dam(spillway=40), Dam(height=36, spillway=38)], ids=str
)
def test_a_merged_tail_hides_no_ruin(env):
    assert best_of(env) == pytest.approx(1)


def test_a_band_of_ruin_is_found_late_in_a_long_listing():
    class Downstream(Dam):
        def step(self, state, action, rng):
            if 26 < rng.poisson(5.0) < 40 and action[0] == 1 and state[0] == 2000:
                state[0] = -1
            elif state[0] >= 0:
                state[0] = min(state[0] + 1, 2000)
            return -100.0 if state[0] < 0 else 1.0 + action[0], 1, False

    assert best_of(Downstream()) == pytest.approx(1)


def test_a_merged_tail_hides_no_huge_cost():
    assert best_of(Dam(repair=100.0)) == pytest.approx(2)
    with pytest.raises(OutOfReach, match="far tails"):
        best_of(Dam(repair=1e15))


def test_an_optimum_in_doubt_is_none(monkeypatch):
    monkeypatch.setattr(proof, "of_a_gain", lambda *_: 0.5)
    with pytest.raises(OutOfReach, match="in doubt by up to 0"):
        best_of(Dam())


@dataclass
class Far(pgtrain.Env):
    """Cash in for 1, or build up to `goal` by half a unit a step, and cash in for 25 a step."""

    goal: int
    most: int = 10**12

    start, choices = (0,), 2

    def step(self, state, action, rng):
        if action[0] == 0:
            reward, state[0] = 1.0 if state[0] < self.goal else 50.0 * self.goal, 0
            return reward, 1, False
        state[0] = min(state[0] + rng.integers(2), self.most)
        return 0.0, 1, False


@pytest.mark.parametrize("goal", [10_000, 25_000])
def test_a_cut_that_a_wider_one_belies_has_no_optimum(goal, monkeypatch):
    """The first goal is within the cut that is solved next, and the second is only met by listing on."""
    monkeypatch.setattr("pgtrain.exact.cutting.SECONDS_TO_CONFIRM", 0.3)
    with pytest.raises(OutOfReach, match="depends on where its states are cut off"):
        best_of(Far(goal), 30_000)


class FarAfterABonus(Far):
    start = (-1,)

    def step(self, state, action, rng):
        if state[0] < 0:
            state[0] = 0
            return 10.0, 1, False
        if action[0] == 0:
            state[0] *= state[0] >= self.goal
            return 5.0 if state[0] else 1.0, 1, False
        state[0] += rng.integers(2)
        return 0.0, 1, False


def test_a_bonus_at_the_start_does_not_hide_what_lies_beyond_the_cut(monkeypatch):
    monkeypatch.setattr("pgtrain.exact.cutting.SECONDS_TO_CONFIRM", 0.3)
    with pytest.raises(OutOfReach, match=r"it is 1 on .* and 5 on"):
        best_of(FarAfterABonus(25_000), 30_000)


def test_a_finite_model_that_looks_endless_is_solved_whole(monkeypatch):
    monkeypatch.setattr("pgtrain.exact.enumeration.FIRST_LOOK_SECONDS", 1e-4)
    model = finite_model(Far(10_000, most=12_000), 100_000)
    assert (model.size, model.is_cut_off) == (12_001, False)
    assert proven_optimum(model).value == pytest.approx(500_000 / 20_001)


@dataclass
class Corridor(pgtrain.Env):
    """Quit for 1, or walk to the end at 0.01 a step, for a prize of 10 for each place."""

    length: int
    episodic: bool = True
    discount: float = 1.0

    start, choices = (0,), 2

    def step(self, state, action, rng):
        state[0] += 1
        if action[0] == 1 and state[0] < self.length:
            return -0.01, 1, False
        state[0] = 0
        return 10.0 * self.length if action[0] else 1.0, 1, self.episodic


@pytest.mark.parametrize("length", [600, 20_000])
def test_policy_iteration_settles_on_a_long_corridor(length):
    total, discount = 10 * length - 0.01 * (length - 1), 1 - 1 / length
    assert best_of(Corridor(length)) == pytest.approx(total)
    assert best_of(Corridor(length, episodic=False)) == pytest.approx(total / length)
    late = discount ** (length - 1)
    assert best_of(Corridor(length, discount=discount)) == pytest.approx(
        10 * length * late - 0.01 * (1 - late) / (1 - discount)
    )


@dataclass
class River(pgtrain.Env):
    """Drift down to a small reward, or swim up to a large one. A policy that does both barely mixes."""

    length: int
    up: float = 0.35
    down: float = 0.05

    start, choices = (0,), 2

    def step(self, state, action, rng):
        place, draw = state[0], rng.random()
        move = int(draw < self.up) - int(draw > 1 - self.down) if action[0] else -1
        state[0] = min(max(place + move, 0), self.length - 1)
        return 1.0 * (place == self.length - 1) if action[0] else 0.005 * (place == 0), 1, False


@pytest.mark.parametrize("env", [River(1000), River(1000, 0.55, 0.45), River(20_000, 0.6, 0.4)], ids=str)
def test_policy_iteration_settles_on_a_long_random_walk(env):
    assert best_of(env) == pytest.approx(1 - env.down / env.up)


class Queue(pgtrain.Env):
    start, choices = (0,), 2

    def step(self, state, action, rng):
        served = action[0] == 1 and rng.random() < 0.9
        state[0] = max(state[0] - served, 0) + (rng.random() < 0.2)
        return -state[0] - 0.5 * action[0], 1, False


def test_a_solution_is_right_up_to_its_cut_and_refuses_beyond(cli):
    cli("solve", named(Queue), "max_states=5000", "out=solved")
    policy, rows = pgtrain.load_policy("solved"), summary_of("solved")["states"]
    assert policy.act(np.arange(1, rows)[:, None]).all()
    with pytest.raises(pgtrain.InputError, match=r"no row for \[100000\]"):
        policy.act([[3], [100_000]])


def test_a_table_refuses_only_a_decision_that_it_has_no_row_for():
    table = Table(Queue().spaces)
    table.calibrate(table.tensor([[0], [2]]))
    assert int(table.act([1], mask=[False, True])) == 1
    for unknown in (1, 2.5, 3):
        with pytest.raises(pgtrain.InputError, match=rf"no row for \[{unknown}\]"):
            table.probs([unknown])


class ManyChoices(pgtrain.Env):
    start, choices = (0,), 33_000

    def restrict(self, state, mask):
        mask[0, :32_800] = False

    def step(self, state, action, rng):
        return -1.0 * abs(action[0] - 32_900), 1, False


def test_a_solution_holds_any_action(cli):
    cli("solve", named(ManyChoices), "out=solved")
    assert int(pgtrain.load_policy("solved").act([0], mask=np.arange(33_000) >= 32_800)) == 32_900


class WideState(pgtrain.Env):
    start, choices = (0,) * 2000, 2

    def step(self, state, action, rng):
        place = rng.integers(2000)
        state[place] = (state[place] + 1 + action[0]) % 3
        return 1.0 * (state[0] == action[0]), 1, False


@pytest.mark.slow
def test_a_wide_state_counts_as_many():
    enumeration = Enumeration(WideState(), 300_000)
    tracemalloc.start()
    try:
        with pytest.raises(OutOfReach):
            enumeration.finite()
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_a_short_run_on_a_wide_state_is_small_and_stable():
    tracemalloc.start()
    try:
        summary = pgtrain.train(WideState(), steps=2e4).summary
        assert tracemalloc.get_traced_memory()[1] < 400e6
    finally:
        tracemalloc.stop()
    assert summary["runaway"] is None
