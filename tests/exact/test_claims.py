"""An optimum is claimed only where it holds, and is found on the models that make it hard to find."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import summary_of
from pgtrain.models.table import Table
from scipy import stats

import pgtrain
from pgtrain.exact import objective, proof
from pgtrain.exact.enumeration import Enumeration, finite_model
from pgtrain.exact.model import OutOfReach
from pgtrain.exact.objective import proven_optimum, sees_more


def best_of(env, max_states=100_000):
    return proven_optimum(finite_model(env, max_states)).value


def named(kind):
    return f"env._target_={__name__}.{kind.__name__}"


@dataclass
class Hives(pgtrain.Env):
    """Any policy loses the last hive in the end, and a good one after some 1e30 seasons."""

    most: int = 50
    upkeep: float = 0.0

    start, choices = (12,), 16

    def step(self, state, action, rng):
        sold = min(action[0], state[0])
        kept = state[0] - sold
        state[0] = min(rng.binomial(kept, 0.9) + rng.binomial(kept, 0.4), self.most)
        return sold - self.upkeep, 1, False

    def rate_without_ruin(self):
        """By relative value iteration, where the last five hives are never sold and never lost."""
        counts, values = np.arange(2 * self.most + 1), np.zeros(self.most + 1)
        kept = np.arange(self.most + 1)
        laws = [np.convolve(stats.binom.pmf(kept, k, 0.9), stats.binom.pmf(kept, k, 0.4)) for k in kept]
        for _ in range(300):
            onward = np.array(laws) @ values[counts.clip(5, self.most)]
            sales = [np.where(kept - sold >= 5, sold + np.roll(onward, sold), -1e9) for sold in range(16)]
            values = np.max(sales, axis=0)
            rate, values = values[-1], values - values[-1]
        return rate - self.upkeep


@pytest.mark.parametrize("env", [Hives(), Hives(upkeep=3.0), Hives(most=30), Hives(most=80)], ids=str)
def test_a_distant_ruin_leaves_the_best_rate_until_then(env):
    assert best_of(env) == pytest.approx(env.rate_without_ruin(), abs=1e-4)


@dataclass
class Farms(pgtrain.Env):
    """Hives at one of two sites, whose prices and rents differ."""

    prices: tuple
    rents: tuple

    start, choices = (12, 0), 16

    def reset(self, state, rng):
        state[0], state[1] = 12, rng.integers(2)

    def step(self, state, action, rng):
        sold = min(action[0], state[0])
        kept = state[0] - sold
        state[0] = min(rng.binomial(kept, 0.9) + rng.binomial(kept, 0.4), 30)
        return self.prices[state[1]] * sold - self.rents[state[1]], 1, False


@pytest.mark.parametrize(("prices", "rents"), [((1, 1), (0.1, 0.2)), ((1, 3), (0, 0)), ((0, 2), (0, 1))])
def test_each_part_that_reset_draws_has_its_own_rate_until_ruin(prices, rents):
    expected = np.mean(prices) * Hives(most=30).rate_without_ruin() - np.mean(rents)
    assert best_of(Farms(prices, rents)) == pytest.approx(expected, abs=1e-3)


def test_every_command_gives_the_rate_until_ruin(cli, no_plots):
    assert "until ruin" in cli("solve", named(Hives), "out=solved").out
    cli("evaluate", "checkpoint=solved", named(Hives), "out=scored")
    cli("train", named(Hives), "logger=csv", "out=trained")
    for run in ("scored", "trained"):
        assert summary_of(run)["recommended_objective"] == pytest.approx(10.48, abs=0.01)
    model = finite_model(Hives(), 1000)
    assert objective.objective(model, model.weights_on(model.first_pair[:-1])) == pytest.approx(0, abs=1e-9)


@dataclass
class Plant(pgtrain.Env):
    """Action 0 earns 1, and action 1 earns 2. Each has its chance of a ruin that costs `loss` for ever."""

    careful: float
    bold: float
    loss: float = 0.0

    start, choices = (0,), 2

    def step(self, state, action, rng):
        if state[0]:
            return -self.loss, 1, False
        state[0] = rng.random() < (self.bold if action[0] else self.careful)
        return 1.0 + action[0], 1, False


@pytest.mark.parametrize(
    ("env", "rate"),
    [
        (Plant(1e-4, 1e-4), 2),
        (Plant(1e-7, 1e-7, loss=100.0), 2),
        (Plant(1e-30, 1e-14), 2),
        (Plant(1e-9, 1e-3), 1),
        (Plant(0.0, 1e-13), 1),
        (Plant(0.0, 1e-30, loss=100.0), 1),
        (Plant(0.1, 0.1, loss=7.0), -7),
    ],
    ids=str,
)
def test_ruin_is_avoided_if_it_can_be_and_counts_in_full_if_it_is_near(env, rate):
    assert best_of(env) == pytest.approx(rate, rel=1e-6)


@dataclass
class Dam(pgtrain.Env):
    """Action 1 earns more, but a flood in the far tail of a draw may ruin it for good."""

    height: int = 26
    breach: float = 1.0
    repair: float = 0.0

    start, choices = (0,), 2

    def step(self, state, action, rng):
        if state[0] == 1:
            return -100.0, 1, False
        if rng.poisson(5.0) > self.height and rng.random() < self.breach and action[0] == 1:
            state[0] = self.repair == 0
            return -self.repair, 1, False
        return 1.0 + action[0], 1, False


@pytest.mark.parametrize("env", [Dam(), Dam(height=50), Dam(breach=0.01)], ids=str)
def test_a_merged_tail_hides_no_ruin(env):
    assert best_of(env) == pytest.approx(1)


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


@dataclass
class Tiger(pgtrain.Env):
    """Listen, or open a door. The policy sees the balance of what it heard, and not where the tiger is."""

    bite: float = 100.0
    episodic: bool = False
    horizon: int | None = None
    discount: float = 1.0

    start, choices = (0, 0), 3

    def observe(self, state, observation):
        observation[:] = state[0], 0

    def step(self, state, action, rng):
        if action[0] == 2:
            heard = state[1] if rng.random() < 0.85 else 1 - state[1]
            state[0] = min(max(state[0] + 2 * heard - 1, -3), 3)
            return -1.0, 1, False
        reward = -self.bite if action[0] == state[1] else 10.0
        state[:] = 0, rng.integers(2)
        return reward, 1, False


def needs(env):
    model = finite_model(env, 1000)
    return sees_more(model, proven_optimum(model).plan)


@pytest.mark.parametrize("kind", [{}, {"discount": 0.9}, {"episodic": True, "horizon": 5}], ids=str)
def test_a_hidden_entry_makes_the_optimum_a_bound_only_if_it_matters(kind):
    assert needs(Tiger(**kind)) == ["the whole state"]
    assert needs(Tiger(bite=-10.0, **kind)) == []


@dataclass
class Harvest(pgtrain.Env):
    """A crop grows until it is cut, which is best done at the last step."""

    has_clock: bool

    start, choices, episodic, horizon = (0, 0), 2, True, 6

    def step(self, state, action, rng):
        state[0] = min(state[0] + rng.integers(2), 9)
        state[1] = min(state[1] + self.has_clock, 9)
        return 1.0 * state[0] * action[0], 1, action[0] == 1


def test_the_time_left_is_needed_only_if_the_state_lacks_it():
    assert needs(Harvest(has_clock=False)) == ["the time left"]
    assert needs(Harvest(has_clock=True)) == []
