"""An optimum is right, to within its stated bound, however widely the rewards range."""

import itertools
from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest
from helpers import summary_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.envs.gridworld import Gridworld
from scipy.optimize import linprog

import pgtrain
from pgtrain.exact import average, episodes, linear, proof
from pgtrain.exact.enumeration import enumerate_model, finite_model
from pgtrain.exact.model import OutOfReach
from pgtrain.exact.objective import proven_optimum
from pgtrain.tables import TableModel
from pgtrain.tuning.penalties import warn_of_a_penalty

STATES, ACTIONS = 4, 3


class Table(pgtrain.EventEnv):
    """Its chances are sixteenths, so that fractions hold it exactly. The last event ends an episode."""

    start, choices, events = (0,), ACTIONS, STATES + 1

    def __init__(self, seed, kind):
        generator = np.random.default_rng(seed)
        self.episodic, self.discount = kind != "average", 0.9375 if kind == "discounted" else 1.0
        shares = generator.dirichlet([0.15] * STATES, (STATES, ACTIONS))
        ending = 2 * (kind == "undiscounted")
        self.chances = (
            np.dstack([generator.multinomial(16 - ending, shares), np.full((STATES, ACTIONS), ending)]) / 16
        )
        usual, wild = 10 ** generator.uniform(-12, 15), 10 ** generator.uniform(-12, 15, (STATES, ACTIONS))
        self.rewards = generator.normal(size=wild.shape) * usual
        self.rewards -= wild * (generator.random(wild.shape) < 0.4)

    def weigh(self, state, action, weights):
        weights[:] = self.chances[state[0], action[0]]

    def apply(self, state, action, event, duration):
        reward, state[0] = self.rewards[state[0], action[0]], event % STATES
        return reward, event == STATES


def best_vertex(env):
    """The linear programme's optimum, in fractions: its vertices are the policies that never randomise.

    A gain is the limit of (1 − γ) times the discounted return.
    """
    discount = Fraction(env.discount) if env.episodic else 1 - Fraction(1, 10**60)
    returns = []
    for policy in itertools.product(range(ACTIONS), repeat=STATES):
        rows = [
            [(i == j) - discount * Fraction(env.chances[i, a, j]) for j in range(STATES)]
            + [Fraction(env.rewards[i, a])]
            for i, a in enumerate(policy)
        ]
        for pivot in reversed(range(1, STATES)):
            for row in rows[:pivot]:
                factor = row[pivot] / rows[pivot][pivot]
                row[:] = [own - factor * other for own, other in zip(row, rows[pivot], strict=True)]
        returns.append(rows[0][-1] / rows[0][0])
    return max(returns) * (1 if env.episodic else 1 - discount)


@settings(max_examples=75)
@given(st.integers(0, 10**6), st.sampled_from(["average", "discounted", "undiscounted"]))
def test_the_optimum_is_the_linear_programmes_to_within_its_bound(seed, kind):
    env = Table(seed, kind)
    best, truth = proven_optimum(enumerate_model(env)), float(best_vertex(env))
    assert abs(best.value - truth) <= best.error + 1e-15 * abs(truth)
    assert best.value == pytest.approx(truth, rel=1e-8, abs=0)
    assert best.error <= 1e-6 * abs(truth) + 1e-15 * np.abs(env.rewards).max()


@pytest.mark.parametrize("kind", ["average", "discounted", "undiscounted"])
def test_the_route_for_long_chains_ends_at_the_same_optimum(kind, monkeypatch):
    monkeypatch.setattr(average, "USUAL_ROUNDS", 0)
    for env in (Table(seed, kind) for seed in range(15)):
        truth = float(best_vertex(env))
        assert proven_optimum(enumerate_model(env)).value == pytest.approx(truth, rel=1e-8, abs=0)


def with_tiny_chances(seed):
    """A sparse table, in which a third of the pairs can also slip to some state, very seldom."""
    env, generator = Table(seed, "average"), np.random.default_rng(seed)
    env.rewards = generator.normal(size=env.rewards.shape)
    env.chances[-1] = np.eye(STATES + 1)[STATES - 1]
    for row in env.chances[:-1].reshape(-1, STATES + 1):
        tiny = 2.0 ** -generator.integers(20, 50) * (generator.random() < 1 / 3)
        row[row.argmax()] -= tiny
        row[generator.integers(STATES)] += tiny
    return env


def test_tiny_chances_give_the_true_optimum_or_none():
    claims = 0
    for env in map(with_tiny_chances, range(60)):
        with suppress(OutOfReach):
            model, truth = finite_model(env, 100), float(best_vertex(env))
            best, claims = proven_optimum(model), claims + 1
            if model.ends_in_ruin:  # Then every long-run average is at most the last state's.
                assert best.value > truth == pytest.approx(env.rewards[-1].max())
            else:
                assert best.value == pytest.approx(truth, abs=best.error + 1e-9)
    assert claims >= 50


def test_the_bound_covers_values_that_are_wrong():
    model = enumerate_model(Table(1, "discounted"))
    returns, plan = episodes.optimise(model)
    assert proof.of_a_return(model, 1.01 * returns, plan) >= 0.0099 * abs(returns[0])
    model = enumerate_model(Table(1, "average"))
    best, worst = average.optimise(model)[0], model.best_pairs(-model.rewards)
    values = average.evaluate(model, model.weights_on(worst))
    assert proof.of_a_gain(model, values, worst) >= 0.99 * (best.gain[0] - values.gain[0]) > 0


def test_scaling_the_values_keeps_the_bound_true_and_forgives_errors_in_far_states():
    model = enumerate_model(CrissCross(max_queue=12))
    values, chosen = average.optimise(model)
    scaled = average.Values(values.gain + 2e-8, (1 + 1e-8) * values.differential)
    far_error = 1e-8 * np.abs(model.rewards / model.durations - values.gain[0]).max()
    assert 2e-8 * 0.99 < proof.of_a_gain(model, scaled, chosen) < far_error / 5


def test_passing_up_a_prize_is_no_penalty(caplog):
    warn_of_a_penalty(enumerate_model(Gridworld(size=50)))
    assert not caplog.records
    np.savez("shop.npz", **shop(-1e9))
    warn_of_a_penalty(enumerate_model(TableModel(path="shop.npz")))
    assert "times the usual reward" in caplog.text


def shop(penalty, size=9):
    """Order onto a shelf. To overfill it is forbidden, by a price."""
    chances, rewards = np.zeros((size,) * 3), np.zeros((size, size))
    for stock, order in np.ndindex(size, size):
        if stock + order >= size:
            chances[order, stock, stock], rewards[stock, order] = 1, penalty
            continue
        rewards[stock, order] = -1.5 * order - 2 * (order > 0)
        for demand, chance in enumerate([0.15, 0.25, 0.3, 0.2, 0.1]):
            left = max(stock + order - demand, 0)
            chances[order, stock, left] += chance
            rewards[stock, order] += chance * (3 * (stock + order - left) - 0.1 * left)
    return {"P": chances, "R": rewards}


def programmed(arrays):
    """The best long-run shares of the pairs that are allowed, by HiGHS."""
    states, actions = np.nonzero(arrays["R"] > -20)
    balance = np.eye(9)[states] - arrays["P"][actions, states]
    equations = np.vstack([balance.T, np.ones(len(states))])
    return -linprog(-arrays["R"][states, actions], A_eq=equations, b_eq=np.eye(10)[-1]).fun


@pytest.mark.parametrize("iterative", [False, True])
@pytest.mark.parametrize("penalty", [-1e2, -1e10, -1e15])
def test_the_price_of_a_forbidden_action_changes_nothing(penalty, iterative, cli, monkeypatch):
    monkeypatch.setattr(linear, "CHEAP_ELIMINATION", 0 if iterative else 1e9)
    np.savez("shop.npz", **shop(penalty))
    printed = cli("solve", "env=table", "env.path=shop.npz", "out=average").out
    cli("solve", "env=table", "env.path=shop.npz", "env.discount=0.95", "out=discounted")
    assert summary_of("average")["optimum"] == pytest.approx(programmed(shop(penalty)), abs=1e-8)
    assert summary_of("discounted")["optimum"] == pytest.approx(30.668181146, abs=1e-8)
    assert max(summary_of(out)["optimum_error"] for out in ("average", "discounted")) < 1e-6
    assert all(words in printed for words in ("to within", "reward per unit time", "state 0"))


@pytest.mark.parametrize(("penalty", "keys"), [(-1e2, []), (-1e12, []), (-1e10, ["algo=auto"])])
def test_nor_does_it_stall_training(penalty, keys, cli, no_plots):
    np.savez("shop.npz", **shop(penalty))
    cli("train", "env=table", "env.path=shop.npz", *keys, "logger=csv", "out=run")
    assert summary_of("run")["recommended_gap"] < 1e-6
