"""Exact models from a plain `step`, found by replaying its draws."""

import math
import random
import re

import numpy as np
import pytest
from helpers import draft, imported, summary_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pgtrain
from pgtrain.exact import listing
from pgtrain.exact.enumeration import Enumeration, enumerate_model
from pgtrain.exact.model import OutOfReach
from pgtrain.exact.objective import optimum
from pgtrain.exact.replay import Replay
from pgtrain.simulators.generator import Generator
from pgtrain.simulators.mdp import describe


def outcomes_of(function):
    replay, chances = Replay(), {}
    rng, more = Generator(replay), True
    while more:
        value = function(rng)
        chances[value] = chances.get(value, 0.0) + replay.chance()
        more = replay.advance()
    return chances, replay.tail_mass[0]


def failures_before_a_success(rng):
    count = 0
    while rng.random() > 0.3:
        count += 1
    return count


def by_subtraction(rng):
    left = rng.random() * 10
    for count, rate in enumerate([2.5, 5, 2.5]):
        left -= rate
        if left < 0:
            return count
    raise AssertionError


def asked_twice(rng):
    u = rng.uniform(-1, 3)
    return int(u > 0) + int(np.float64(2) <= u)


@pytest.mark.parametrize(
    ("function", "law"),
    [
        (lambda rng: rng.poisson(3.5), stats.poisson(3.5)),
        (lambda rng: rng.poisson(4000), stats.poisson(4000)),
        (lambda rng: rng.poisson(0), stats.randint(0, 1)),
        (lambda rng: rng.poisson((1, 2)).sum(), stats.poisson(3)),
        (lambda rng: rng.binomial(rng.poisson(6), 0.25), stats.poisson(1.5)),
        (lambda rng: rng.binomial(500, 0.9), stats.binom(500, 0.9)),
        (lambda rng: rng.binomial(4, 1), stats.randint(4, 5)),
        (lambda rng: rng.geometric(0.2), stats.geom(0.2)),
        (lambda rng: rng.negative_binomial(2.5, 0.4), stats.nbinom(2.5, 0.4)),
        (lambda rng: rng.hypergeometric(7, 3, 6), stats.hypergeom(10, 7, 6)),
        (lambda rng: rng.multinomial(6, [0.2, 0.5, 0.3])[2], stats.binom(6, 0.3)),
        (lambda rng: rng.integers(-2, 3), stats.randint(-2, 3)),
        (lambda rng: rng.permutation(4)[2], stats.randint(0, 4)),
        (lambda rng: (rng.choice(6, 3, replace=False) < 2).sum(), stats.hypergeom(6, 2, 3)),
        (lambda rng: rng.choice(3, p=(0.25, 0.5, 0.25)), stats.binom(2, 0.5)),
        (lambda rng: (rng.random(5) < 0.2).sum(), stats.binom(5, 0.2)),
        (lambda rng: int(6 * rng.random()), stats.randint(0, 6)),
        (lambda rng: math.ceil(rng.uniform(-2, 2)), stats.randint(-1, 3)),
        (lambda rng: round(2 * rng.random()), stats.binom(2, 0.5)),
        (lambda rng: int(np.searchsorted([0.25, 0.75], rng.random())), stats.binom(2, 0.5)),
        (by_subtraction, stats.binom(2, 0.5)),
        (asked_twice, stats.binom(2, 0.5)),
        (failures_before_a_success, stats.nbinom(1, 0.3)),
    ],
)
def test_replays_give_scipys_chances_up_to_the_stated_tail_mass(function, law):
    chances, tail_mass = outcomes_of(function)
    assert sum(chances.values()) == pytest.approx(1, abs=1e-12)
    assert np.abs(list(chances.values()) - law.pmf(list(chances))).sum() <= 2 * tail_mass + 1e-11
    assert tail_mass < 1e-7


def test_a_rare_disaster_is_listed_and_not_merged():
    assert outcomes_of(lambda rng: rng.random() < 1e-13)[0][True] == pytest.approx(1e-13)


class RandomSimulator(pgtrain.Env):
    """It mixes several ways of drawing, each of which may depend on those before it."""

    start, choices = (0,), 3

    def __init__(self, seed, kind):
        generator = np.random.default_rng(seed)
        self.size, self.discount, self.episodic = 4, 0.9 if kind == "discounted" else 1.0, kind == "episodic"
        self.rows = (
            generator.dirichlet(np.ones(4), (4, 3)) * (generator.random((4, 3, 4)) < 0.7) + np.eye(4)[0]
        )
        self.rows /= self.rows.sum(axis=-1, keepdims=True)
        self.coins, self.means = generator.uniform(0.1, 0.5, (4, 3)), generator.uniform(0, 3, (4, 3))
        self.rewards, self.firsts = generator.normal(size=(4, 3, 4)), generator.dirichlet(np.ones(4))

    def reset(self, state, rng):
        state[0] = rng.choice(4, p=self.firsts)

    def step(self, state, action, rng):
        here, u = (state[0], action[0]), rng.random()
        if u < self.coins[here]:
            state[0] = rng.choice(4, p=self.rows[here])
        else:
            state[0] = min(rng.binomial(rng.poisson(self.means[here]), 0.5), 3)
        return self.rewards[here][state[0]], 1 + state[0], self.episodic and u > 0.8

    def table(self):
        """By (state, action, next state): the chances, and those that do not end the episode."""
        thinned = stats.poisson.pmf(np.arange(4), self.means[..., None] / 2)
        thinned[..., 3] += 1 - thinned.sum(axis=-1)
        coins = self.coins[..., None]
        chances = coins * self.rows + (1 - coins) * thinned
        return chances, chances - 0.2 * self.episodic * thinned


@given(st.integers(0, 10**6), st.sampled_from(["average", "discounted", "episodic"]))
def test_a_random_simulator_equals_its_table(seed, kind):
    env = RandomSimulator(seed, kind)
    model, (chances, going_on) = enumerate_model(env), env.table()
    states = model.states[:, 0]
    close = {"atol": 1e-7, "rtol": 0}
    np.testing.assert_allclose(model.start, env.firsts[states], **close)
    np.testing.assert_allclose(
        model.transitions.toarray(), going_on[states][..., states].reshape(12, 4), **close
    )
    np.testing.assert_allclose(model.rewards, (chances * env.rewards).sum(-1)[states].ravel(), **close)
    np.testing.assert_allclose(model.durations, (chances @ np.arange(1, 5))[states].ravel(), **close)
    np.testing.assert_allclose(model.endings, 0.2 * env.episodic, **close)


def test_lazy_uniform_numbers_compile_and_need_no_entry_for_each_outcome():
    class Coins(pgtrain.Env):
        start, choices = (0,), 1

        def step(self, state, action, rng):
            state[0] = (rng.random(6) < 0.5).sum() + int(2 * rng.uniform(0, 0.5)) + by_subtraction(rng)
            state[0] += np.searchsorted(np.array([1.0, 2.0]), rng.random())
            return state[0], 1, False

    found = listing.Listing(listing.Source(describe(Coins()), 100, None), listing.TimeLimit())
    found.breadth_first()
    assert (found.source.compiled, found.outcomes, found.moves().nnz) == (True, 9 * 64 * 3, 9 * 9)
    np.testing.assert_allclose(found.model().rewards, 4)


def test_access_control_has_all_that_a_list_of_events_has(cli, no_plots, monkeypatch):
    monkeypatch.syspath_prepend(".")
    env = f"env._target_={imported(draft('access_control')).__name__}.Access"
    cli("solve", env, "out=solved")
    assert summary_of("solved")["optimum"] == pytest.approx(2.747642, abs=1e-6)
    cli("train", env, "algo=exact", "policy=table", "logger=csv", "out=run")
    assert summary_of("run")["exact"]
    assert summary_of("run")["recommended_gap"] < 1e-2
    assert "44 rows" in cli("export", "checkpoint=run", env, "format=csv").out
    assert "out of reach" not in cli("diagnose", "checkpoint=run", env, "steps=1e4").out


@pytest.mark.slow
def test_jacks_car_rental():
    assert optimum(enumerate_model(imported(draft("car_rental")).Jack())) == pytest.approx(574.948, abs=5e-4)


def stepping(*lines):
    body = "\n        ".join(lines)
    source = f"""import math, random, numpy as np, pgtrain
class Model(pgtrain.Env):
    start, choices = (0,), 2
    def step(self, state, action, rng):
        state[0] = (state[0] + action[0]) % 400
        {body}
        return reward, 1, False"""
    return imported(source).Model()


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["reward = rng.gamma(2.0) > 1"], r"rng.gamma \(typed_\d+.py, line 6\) is continuous"),
        (
            ["reward = 0.0", "if state[0] == 399: reward = rng.normal()"],
            r"rng.normal \(.*line 7\) is continuous",
        ),
        (["u = rng.random()", "reward = np.log(u)"], r"uniform draw \(.*line 6\) is used as a number"),
        (["reward = 2 * rng.uniform(0, 1)"], r"uniform draw \(.*line 6\) is used as a number"),
        (["reward = rng.random() < rng.random()"], "used as a number"),
        (["reward = np.zeros(399)[state[0]]"], r"state .398. raises IndexError \(.*line 6\)"),
        (["assert state[0] < 399", "reward = 0"], r"state .398. raises AssertionError \(.*line 6\)"),
        (["reward = rng.integers(10**9)"], r"rng.integers \(.*line 6\) has too many outcomes"),
        (["reward = rng.poisson(5, size=30).sum()"], "outcomes to list"),
        (["reward = random.random() < 1e-9"], "drew from np.random or the random module"),
    ],
)
def test_what_cannot_be_listed_is_named(lines, words):
    random.seed(0)
    with pytest.raises(OutOfReach) as refusal:
        Enumeration(stepping(*lines)).finite()
    assert re.search(words, str(refusal.value))
