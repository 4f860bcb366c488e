"""A simulated figure is the model's own: no cap, choice or fixed count of paths bends it."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain.estimators import SF2
from pgtrain.evaluation import simulated
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.wrapping import as_policy
from pgtrain.reports.terminal import summary_rows
from pgtrain.simulators.mdp import describe


def leaning(env, logits):
    policy = Linear(env.spaces)
    policy.start_from(logits)
    return policy


def figure(env, logits, steps=None, greedy=True):
    return simulated.estimate(describe(env), leaning(env, logits), steps, 0, greedy)


@dataclass
class Life(pgtrain.Env):
    """Action 0 pays `gentle` a step until the end comes. Action 1 pays 2, and ends sooner."""

    gentle: float = 1.0
    hazard: float = 1 / 50_000
    hard_hazard: float = 1 / 8000
    lasts: int = 0
    stillborn: float = 0.0
    discount: float = 1.0
    time_limit: int = 0

    start, choices, episodic, observation_size = (0.0, 0.0), 2, True, 1

    def step(self, state, action, rng):
        state[:] = rng.random(), state[1] + 1
        hazard = self.hard_hazard if action[0] else self.hazard
        ends = rng.random() < (self.stillborn if state[1] == 1 else hazard) or state[1] == self.lasts
        return 2.0 if action[0] else self.gentle, 1, ends


@pytest.mark.parametrize(
    ("env", "value"),
    [
        (Life(), 50_001),
        (Life(gentle=-1.0, hazard=0.0, lasts=17_520), -17_520),
        (Life(hazard=0.0, lasts=200_001, stillborn=0.75), 50_001),
        (Life(hazard=0.0, discount=0.99999), 100_000),
    ],
)
def test_an_episode_with_no_cap_is_played_to_its_end(env, value):
    found = figure(env, [1.0, 0.0], steps=8_000_000)
    assert found.value == pytest.approx(value, abs=1.5 * found.ci95 + 1)
    assert found.ci95 < 0.4 * abs(value)
    assert not found.episodes_cut


def test_episodes_that_never_end():
    assert figure(Life(gentle=-1.0, hazard=0.0, stillborn=0.5), [1.0, 0.0]).value == -math.inf
    with pytest.raises(pgtrain.InputError, match=r"has not ended after 10,000,000 steps.*horizon"):
        figure(Life(hazard=0.0), [1.0, 0.0])


@dataclass
class Seeds(pgtrain.Env):
    """A share of them sprout, and pay 100 after so many steps. The others lie still for ever."""

    share: float
    steps: int
    start, choices, episodic = (0.0, 0.0, 0.0), 2, True

    def reset(self, state, rng):
        state[:] = 1.0 * (rng.random() < self.share), 0.0, 0.0

    def step(self, state, action, rng):
        state[1], state[2] = state[1] + state[0], rng.exponential()
        return 100.0 * (state[1] == self.steps), 1, state[1] == self.steps


def test_an_episode_that_stands_still_has_earned_all_that_it_will():
    assert figure(Seeds(0.0, 1), [0.0, 0.0]).value == 0
    found = figure(Seeds(0.5, 30_000), [0.0, 0.0])
    assert abs(found.value - 50) < 1.5 * found.ci95 < 30


@pytest.mark.parametrize("share", [1.0, 0.5])
def test_an_episode_that_may_pay_beyond_the_limit_is_refused(share):
    env = Seeds(share, 40_000_000)
    with pytest.raises(pgtrain.InputError, match="not ended after 10,000,000 steps, and may yet earn"):
        pgtrain.evaluate(env, Linear(env.spaces), max_states=0)


class Sale(pgtrain.Env):
    start, choices, episodic = (0.0,), 2, True

    def step(self, state, action, rng):
        state[0] += 1
        return action[0] * rng.random(), 1, action[0] == 1

    def baselines(self):
        return {"hold": lambda observation: 0}


def test_a_baseline_that_may_yet_earn_is_not_settled():
    summary = pgtrain.evaluate(Sale(), leaning(Sale(), [0.0, 1.0]), steps=1e4)
    assert (summary["baselines"], summary["unsettled"]) == ({"hold": 0}, ["hold"])


@dataclass
class Seasons(pgtrain.Env):
    """The second half of a year earns `more`. The clock wraps, unless it counts on `for_ever`."""

    year: int
    more: float = 2.0
    for_ever: bool = False
    draws_the_day: bool = False
    rents: float = 0.0
    start, choices, observation_size = (0.0, 0.0, 0.0), 2, 2

    def reset(self, state, rng):
        state[:] = self.draws_the_day * rng.integers(self.year), 0.0, self.rents * (rng.random() - 0.5)

    def step(self, state, action, rng):
        state[:2] = state[0] + 1 if self.for_ever else (state[0] + 1) % self.year, rng.random() - 0.5
        return 1 + self.more * (2 * (state[0] % self.year) >= self.year) + state[1] + state[2], 1, False


@pytest.mark.slow
@pytest.mark.parametrize("env", [Seasons(525_600), Seasons(3_000_000, for_ever=True)], ids=str)
def test_a_season_that_outlasts_a_path_is_played(env):
    found = figure(env, [0.0, 0.0])
    assert abs(found.value - 2) <= found.ci95 < 0.4


@pytest.mark.parametrize(("more", "value", "widest"), [(0.0, 1, 0.05), (2.0, 2, 0.4)])
def test_one_long_path_never_stands_for_all_that_reset_draws(more, value, widest):
    found = figure(Seasons(100_000, more, for_ever=True, rents=2.0), [0.0, 0.0], steps=1_400_000)
    assert abs(found.value - value) < 1.5 * found.ci95 < 1.5 * widest


def test_a_clock_costs_no_precision_and_no_refusal_unless_there_are_seasons():
    module = as_policy(torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.GELU()), Seasons(1).spaces)
    found = simulated.estimate(describe(Seasons(2_000_000, more=0.0)), module, 1_000_000, 0)
    assert abs(found.value - 1) < 1.5 * found.ci95 < 0.002
    with pytest.raises(pgtrain.InputError, match="draw the time of year"):
        simulated.estimate(describe(Seasons(400_000)), module, 1_000_000, 0)
    found = simulated.estimate(
        describe(Seasons(400_000, for_ever=True, draws_the_day=True)), module, 1_000_000, 0
    )
    assert abs(found.value - 2) < 1.5 * found.ci95 < 0.2


def test_a_greedy_form_that_never_ends_is_not_recommended():
    env = Life(gentle=-1.0, hazard=0.0, hard_hazard=0.5)
    summary = pgtrain.evaluate(env, leaning(env, [0.1, 0.0]), steps=1e4)
    assert (summary["recommended"], summary["greedy_objective"]) == ("sampled", None)
    with pytest.raises(pgtrain.InputError, match="keeps losing"):
        pgtrain.evaluate(env, leaning(env, [99.0, 0.0]), steps=1e4)


def test_a_cap_that_the_user_set_is_reported():
    env = Life(hazard=1e-3, time_limit=500)
    summary = pgtrain.evaluate(env, leaning(env, [99.0, 0.0]), steps=1e6)
    assert summary["episodes_cut"] == pytest.approx(math.exp(-0.5), abs=0.04)
    assert "stopped at 500 steps" in dict(summary_rows(summary))["cut short"]


@pytest.mark.slow
def test_smoothed_functionals_see_the_end_of_a_long_life():
    env = Life()
    result = pgtrain.train(env, Linear(env.spaces), SF2(), steps=3e7, evaluation={"steps": 2e6})
    assert int(result.policy.act([0.5], greedy=True)) == 0


@pytest.mark.slow
def test_the_race_chooses_the_long_life():
    summary = pgtrain.train(Life()).summary
    assert summary["recommended_objective"] == pytest.approx(50_000, abs=1.5 * summary["recommended_ci95"])


class Coin(pgtrain.Env):
    """Every policy earns exactly 0."""

    start, choices = (0.0,), 2

    def step(self, state, action, rng):
        state[0] = rng.random()
        return rng.normal() * (2 * action[0] - 1), 1, False


def test_the_choice_of_a_form_does_not_flatter_its_figure():
    mdp, policy = describe(Coin()), Linear(Coin().spaces)
    reports = [Evaluator(mdp, seed, steps=1000, max_states=0).report(policy) for seed in range(150)]
    recommended = [report["recommended_objective"] for report in reports]
    larger = [max(report["objective"], report["greedy_objective"]) for report in reports]
    error = np.std(recommended) / math.sqrt(len(reports))
    assert abs(np.mean(recommended)) < 3 * error < np.mean(larger)


@dataclass
class Shops(pgtrain.Env):
    """Each shop draws its size for good. A step lasts that long, and earns its square once it has grown."""

    growth: float = 1.0
    start, choices = (0.0, 0.0), 2

    def reset(self, state, rng):
        state[:] = rng.uniform(1, 9), 0.0

    def step(self, state, action, rng):
        state[1] += self.growth * (1 - state[1])
        return state[0] ** 2 * state[1] + rng.normal(), state[0], False


@pytest.mark.slow
@pytest.mark.parametrize("growth", [1.0, 1e-3])
def test_more_steps_meet_more_draws_of_the_parameters(growth):
    few, many = (figure(Shops(growth), [0.0, 0.0], steps) for steps in (1_000_000, 16_000_000))
    assert many.value == pytest.approx(5, abs=1.5 * many.ci95)
    assert many.ci95 < min(few.ci95 / 2, 0.3)


def test_a_slow_system_gets_longer_to_settle(monkeypatch):
    class Slow(Shops):
        def reset(self, state, rng):
            state[:] = 5.0, 0.01 * rng.random()

    monkeypatch.setattr(simulated, "usual_steps", lambda *_: 64_000)
    assert not figure(Slow(2e-3), [0.0, 0.0], steps=64_000).settled
    found = figure(Slow(2e-3), [0.0, 0.0])
    assert (found.value, found.settled) == (pytest.approx(5, abs=0.01), True)


class HiddenCoin(pgtrain.Env):
    start, choices, observation_size = (0,), 2, 1

    def step(self, state, action, rng):
        guessed, state[0] = action[0] == state[0], rng.integers(2)
        return 1.0 * guessed, 1, False

    def observe(self, state, observation):
        observation[0] = 0.0


def test_an_optimum_that_sees_more_is_a_bound_and_no_gap():
    summary = pgtrain.evaluate(HiddenCoin(), torch.nn.Linear(1, 2))
    rows = dict(summary_rows(summary))
    assert (summary["optimum"], summary["gap"], summary["recommended_gap"]) == (pytest.approx(1), None, None)
    assert ("sees the whole state" in rows["bound"], rows.keys() & {"gap", "optimum"}) == (True, set())


@dataclass
class Income(pgtrain.Env):
    growth: float
    start, choices, discount = (1.0,), 2, 0.95

    def step(self, state, action, rng):
        income, state[0] = state[0], state[0] * self.growth
        return income, 1, False


def test_a_reward_that_grows_is_followed_until_the_discount_wins():
    found = figure(Income(1.045), [0, 0], 10_000)
    assert (found.value, found.settled) == (pytest.approx(1 / (1 - 0.95 * 1.045), rel=2e-4), True)
    assert not figure(Income(1.06), [0, 0], 10_000).settled
