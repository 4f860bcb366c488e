"""Unbounded models are cut off automatically, and the cut changes no answer."""

from dataclasses import dataclass

import pytest
from helpers import ROOT, draft, imported
from hypothesis import given, settings
from hypothesis import strategies as st

import pgtrain
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.exact.cutting import cut_off
from pgtrain.exact.enumeration import enumerate_model, finite_model
from pgtrain.exact.listing import Listing, Source, TimeLimit
from pgtrain.exact.model import OutOfReach
from pgtrain.exact.objective import optimum, proven_optimum
from pgtrain.simulators.mdp import describe


def solved(env, roomy=True):
    model = finite_model(env, 300_000, roomy=roomy)
    found = proven_optimum(model)
    best, mass = found.value, found.mass_at_cut
    assert model.cut
    assert mass < 1e-6
    return best


@dataclass
class Stock(pgtrain.Env):
    """The (s, S) model, whose backlog a cut could lose. With `bound` it is finite."""

    mean: float = 21.0
    fixed: float = 64.0
    shortage: float = 9.0
    choices: int = 101
    bound: int = 10**9
    discount: float = 1.0
    horizon: int | None = None
    offset: float = 0.0

    start = (0,)
    state_names = ("level",)

    @property
    def episodic(self):
        return self.horizon is not None

    def step(self, state, action, rng):
        level = state[0] + action[0] - rng.poisson(self.mean)
        state[0] = min(max(level, -self.bound), self.bound)
        cost = self.fixed * (action[0] > 0) + max(level, 0) + self.shortage * max(-level, 0)
        return self.offset - cost, 1, False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "name", "cost"),
    [
        (draft("dual_sourcing"), "Dual", 23.0714),
        (draft("routing"), "Routing", 5.24979),
        pytest.param(
            (ROOT / "examples" / "problems" / "lost_sales.py").read_text(),
            "LostSales",
            6.83594,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["dual sourcing", "routing", "lost sales"],
)
def test_published_optima(source, name, cost):
    assert solved(getattr(imported(source), name)()) == pytest.approx(-cost, abs=5e-5)


def problem(name):
    return imported((ROOT / "examples" / "problems" / f"{name}.py").read_text())


def test_a_cut_for_the_optimum_alone_follows_good_policies_closely():
    """Its rows must be near the 15,309 that Zipkin's bounds leave. Random strays would double them."""
    model = finite_model(problem("lost_sales").LostSales(), 300_000, roomy=False)
    assert model.size < 28_000
    assert proven_optimum(model).value == pytest.approx(-6.835942, abs=1e-5)


@pytest.mark.slow
def test_a_cut_gives_way_to_a_wider_one_that_is_a_little_better():
    """Two rounds agree by chance here, on an optimum that is too low by 9e-5."""
    env = problem("backlog").Backlog(demand=2.0, penalty=9.0)
    assert solved(env, roomy=False) == pytest.approx(env.optimum(), abs=3e-5)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0.0, 1e6])
def test_the_fixed_cost_model_whatever_constant_its_rewards_hold(offset):
    assert solved(Stock(offset=offset)) - offset == pytest.approx(-50.406, abs=1e-4)


@settings(max_examples=8)
@given(
    st.floats(1, 3.5),
    st.floats(0, 100),
    st.floats(0.1, 20),
    st.sampled_from([{}, {"discount": 0.97}, {"horizon": 30}]),
    st.booleans(),
)
@pytest.mark.slow
def test_a_cut_agrees_with_a_bound_that_is_far_away(mean, fixed, shortage, objective, roomy):
    """With cheap shortages the backlog is long, and losing it at a near bound would pay."""
    keys = {"mean": mean, "fixed": fixed, "shortage": shortage, "choices": 21, **objective}
    assert solved(Stock(**keys), roomy) == pytest.approx(
        optimum(enumerate_model(Stock(**keys, bound=600))), rel=1e-5
    )


def test_losing_a_backlog_at_a_near_bound_does_pay():
    keys = {"mean": 3.0, "fixed": 100.0, "shortage": 0.1, "choices": 21}
    assert optimum(enumerate_model(Stock(**keys, bound=20))) > 0.5 * solved(Stock(**keys))


class Pipeline(pgtrain.Env):
    """An investment pays only after 300 steps of costs, far beyond the first states to be listed."""

    start, choices = (0, 0), 2

    def step(self, state, action, rng):
        state[1] = max(state[1] + (1 if rng.random() < 0.2 else -1), 0)
        state[0] = (state[0] + 1) % 300 if action[0] else 0
        return (600.0 if state[0] == 299 else 0.0) - 0.001 * action[0] - 0.01 * state[1], 1, False


@pytest.mark.slow
def test_a_reward_that_lies_far_out_is_found():
    assert solved(Pipeline()) == pytest.approx(2 - 0.001 * 299 / 300 - 0.01 / 3, rel=1e-5)


class Project(pgtrain.Env):
    """Lost sales with a lead time of 3. Beside them, twelve payments of 1 earn 2 a period for ever."""

    start, choices = (0, 0, 0, 0), (13, 2)

    def step(self, state, action, rng):
        left, pays = state[0] - rng.poisson(5.0), action[1] * (state[3] < 12)
        earned = 2 * (state[3] == 12) - pays - max(left, -9 * left)
        state[:] = max(left, 0) + state[1], state[2], action[0], state[3] + pays
        return earned, 1, False


@pytest.mark.slow
def test_a_reward_that_lies_along_one_entry_of_a_large_cut_is_found():
    assert optimum(finite_model(Project(), 2_000_000, roomy=False)) == pytest.approx(2 - 6.53137, abs=1e-4)


class Rules(Stock):
    def baselines(self):
        return {"good": lambda seen: min(65 - seen[0], 100) * (seen[0] <= 15), "never": lambda seen: 0}


def test_only_a_policy_that_stays_inside_the_cut_is_scored_on_it():
    evaluator = Evaluator(Rules())
    assert evaluator.early_model is None
    assert evaluator.exact_score(evaluator.rules["good"]).value == pytest.approx(-50.406, abs=1e-4)
    assert evaluator.exact_score(evaluator.rules["never"]) is None


def test_a_long_finite_model_is_listed_whole():
    model = finite_model(Stock(mean=0.5, choices=3, bound=20_000), 300_000)
    assert (model.size, model.is_cut_off) == (40_001, False)


class Clock(pgtrain.Env):
    start, choices, state_names = (0, 0), 2, ("on", "time")

    def step(self, state, action, rng):
        state[:] = action[0], state[1] + 1
        return state[0], 1, False


class Year(Clock):
    def step(self, state, action, rng):
        state[:] = rng.integers(2) * (state[0] + 1) % 30, (state[1] + 1) % 8760
        return action[0], 1, False


def test_a_count_that_wraps_late_is_no_endless_one(monkeypatch):
    monkeypatch.setattr("pgtrain.exact.enumeration.FIRST_LOOK_SECONDS", 1e-3)
    model = finite_model(Year(), 300_000)
    assert (model.size, model.is_cut_off) == (30 * 8760, False)


class Queue(pgtrain.Env):
    start, choices = (0,), 1

    def step(self, state, action, rng):
        state[0] = max(state[0] + (1 if rng.random() < 0.49 else -1), 0)
        return -state[0], 1, False


def test_a_queue_in_heavy_traffic():
    assert solved(Queue()) == pytest.approx(-0.49 / 0.02, rel=1e-6)


class Overloaded(pgtrain.Env):
    start, choices, state_names = (0,), 2, ("queue",)

    def step(self, state, action, rng):
        state[0] = max(state[0] + rng.poisson(1.5) - action[0], 0)
        return -state[0], 1, False


@pytest.mark.slow
@pytest.mark.parametrize(("env", "words"), [(Clock(), "time only grows"), (Overloaded(), "values of queue")])
def test_a_model_with_no_long_run_is_refused(env, words):
    with pytest.raises(OutOfReach, match=words):
        finite_model(env, 100_000)


class Servers(pgtrain.EventEnv):
    start, choices, events = (0,) * 20, 20, 21

    def weigh(self, state, action, weights):
        for server in range(20):
            weights[server] = 1.0 * (state[server] > 0)
        weights[20] = 18.0

    def apply(self, state, action, event, duration):
        state[action[0] if event == 20 else event] += 1 if event == 20 else -1
        return -duration * state.sum(), False


def test_states_that_spread_in_many_directions_are_given_up_long_before_the_limit():
    listing = Listing(Source(describe(Servers()), 300_000, None), TimeLimit())
    with pytest.raises(OutOfReach, match="too many directions"):
        cut_off(listing, [], roomy=True)
    assert listing.found < 100_000


class Stores(pgtrain.Env):
    start, choices, steps = (0,) * 30, 2, []

    def step(self, state, action, rng):
        self.steps.append(1)
        state[:] = rng.poisson([5.0] * 30)
        return 0.0, 1, False


def test_a_few_steps_show_that_outcomes_are_past_counting():
    mdp = describe(Stores())
    Stores.steps.clear()
    with pytest.raises(OutOfReach, match="outcomes to list"):
        finite_model(mdp, 300_000)
    assert len(Stores.steps) < 20
