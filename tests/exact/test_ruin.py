"""Where ruin is certain or can be avoided, the optimum is the one that a user means."""

from dataclasses import dataclass

import numpy as np
import pytest
from claims import best_of, named
from helpers import summary_of
from scipy import stats

import pgtrain
from pgtrain.exact import objective
from pgtrain.exact.enumeration import finite_model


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
