"""Baselines that are plain callables: scored, tuned, and imitated."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from fixed_cost import SS, OrderUpTo
from helpers import summary_of
from pgtrain.models.linear import Linear
from small_models import House, Queue, Regulator

import pgtrain
from pgtrain.estimators import PPO
from pgtrain.evaluation import simulated
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.evaluation.rule_tuning import _back_along_a_plateau, tuned
from pgtrain.reports.terminal import summary_rows
from pgtrain.rollout.rule_fields import numbers_in, numeric_fields, with_numbers
from pgtrain.rollout.rules import Heuristic
from pgtrain.simulators.mdp import describe

pytestmark = pytest.mark.usefixtures("no_plots")


class Ruled(SS):
    def baselines(self):
        return {"s_S": OrderUpTo()}


def serve_from(observation, level=5):
    return observation[0] >= level


class Many(Queue):
    level = 1

    def when_busy(self, observation):
        return [int(observation[0] >= self.level)]

    def baselines(self):
        return {
            "closure": lambda observation: observation[0] >= self.level,
            "method": self.when_busy,
            "partial": partial(serve_from, level=1),
            "beyond_the_choices": lambda observation: 7.3 * observation[0] - 2,
            "python": lambda observation: int(f"{min(observation[0], 1):.0f}"),
        }


@pytest.mark.slow
def test_every_kind_of_callable_meets_the_same_random_numbers(caplog):
    evaluator = Evaluator(Many(), steps=3e4)
    scores = {name: evaluator.score(rule) for name, rule in evaluator.baselines.items()}
    assert len({score.value for score in scores.values()}) == 1
    jobs, busy = 0.6 * 0.4 / (0.8 - 0.6), 0.6 / 0.8  # The discrete-time M/M/1 queue.
    assert abs(scores["closure"].value + jobs + busy) < 2 * scores["closure"].ci95 < 0.3
    assert [name for name, rule in evaluator.baselines.items() if rule.runs_as_python] == ["python"]
    assert caplog.text.count("runs as plain Python") == 1


@pytest.mark.slow
def test_s_S_is_tuned_to_the_published_levels_and_the_loss_to_it_is_said():
    summary = pgtrain.evaluate(Ruled(), Linear(SS().spaces))
    assert summary["baselines_parameters"] == {"s_S": {"s": 15, "S": 65}}
    assert summary["baselines"]["s_S"] == pytest.approx(-50.406, abs=1e-3)
    rows = dict(summary_rows(summary))
    assert "tuned to s=15, S=65" in rows["s S"]
    assert "The policy loses to the baseline s S" in rows["behind"]


@dataclass(frozen=True)
class Feedback:
    gains: tuple[float, ...] = (1,)

    def __post_init__(self):
        if self.gains[0] > 1.1:
            raise ValueError("too keen")

    def __call__(self, observation):
        return (-self.gains[0] * observation[0],)


@dataclass
class Reserve:
    above: float = 50

    def __call__(self, observation):
        return observation[0] > 1e5 + self.above


@pytest.mark.slow
def test_real_fields_are_tuned_on_real_actions_and_on_episodes():
    def best(env, rule):
        return tuned(describe(env), Heuristic("rule", rule, describe(env)), lambda _: None).function

    assert best(Regulator(), Feedback()).gains[0] == pytest.approx(0.7935, abs=0.03)
    assert best(House(), Reserve()).above == pytest.approx(100 - 40**0.5, abs=1.5)


class Shelves(pgtrain.Env):
    """Fifty products with lost sales and a lead time of 2. The best base-stock levels cost 303.924."""

    start, choices, heads = (0,) * 100, 16, 50
    mean, penalty = np.resize([2.0, 3.5, 5.0, 6.5, 8.0], 50), np.resize([4.0, 9.0, 19.0, 9.0], 50)

    def step(self, state, action, rng):
        cost = 0.0
        for item in range(50):
            left = state[item] - rng.poisson(self.mean[item])
            state[item], state[50 + item] = max(left, 0) + state[50 + item], action[item]
            cost += max(left, -left * self.penalty[item])
        return -cost, 1, False


@dataclass
class BaseStocks:
    levels: list

    def __call__(self, seen):
        return np.asarray(self.levels) - seen[:50] - seen[50:]


@pytest.mark.slow
@pytest.mark.parametrize("levels", [[15] * 50, (3 * Shelves.mean).astype(int).tolist()])
def test_a_list_of_fifty_numbers_is_tuned(levels):
    mdp = describe(Shelves())
    rule = tuned(mdp, Heuristic("rule", BaseStocks(levels), mdp), lambda _: None)
    assert -simulated.estimate(mdp, rule, 500_000, 0).value == pytest.approx(303.924, rel=0.003)


def test_arrays_of_any_size_and_shape_are_fields():
    for levels in ([1] * 50, [[1, 2], [3, 4]], np.ones((2, 40)), ((1.0,), (2.0,))):
        (found,) = numeric_fields(BaseStocks(levels)).values()
        doubled = with_numbers(found, (2 * number for number in numbers_in(found)))
        assert (type(doubled), np.array_equal(doubled, 2 * np.array(levels))) == (type(levels), True)
    assert with_numbers([[1], (2, None, np.inf)], iter([5, 6])) == [[5], (6, None, np.inf)]


class Orders(pgtrain.Env):
    """The best orders are 5, 7 and 9."""

    start, choices = (0,), 10

    def step(self, state, action, rng):
        cost, state[0] = abs(action[0] - 5 - 2 * state[0]), rng.integers(3)
        return -1.0 * cost, 1, False


@dataclass
class ByState:
    levels: object

    def __call__(self, seen):
        return min(self.levels[int(seen[0])], 9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "best"), [([2, 2, np.inf], [5, 7, np.inf]), ({0: 2, 1: 2, 2: np.inf}, {0: 5, 1: 7, 2: np.inf})]
)
def test_numbers_are_tuned_in_a_dict_and_beside_an_infinite_one(first, best):
    mdp = describe(Orders())
    assert tuned(mdp, Heuristic("rule", ByState(first), mdp), lambda _: None).function.levels == best


@pytest.mark.slow
def test_a_network_starts_from_a_rule(cli):
    keys = (
        "env._target_=test_rules.Ruled",
        "algo=sf2",
        "algo.imitate=s_S",
        "steps=0",
        "logger=csv",
        "out=run",
    )
    cli("train", *keys)
    assert summary_of("run")["network_gap"] < 0.02 * 50.406


@pytest.mark.parametrize(
    ("baselines", "words"),
    [
        ({"rule": lambda observation: observation[3]}, r"rule failed on \[0.0\]"),
        ({"rule": lambda observation: None}, "rule gave None"),
        ({"rule": lambda observation: (1, 2)}, "return 1 number"),
        ({"rule": OrderUpTo}, "rule gave OrderUpTo"),
        ([serve_from], "return a dict"),
    ],
)
def test_a_bad_rule_is_named_before_training(baselines, words):
    env = Queue()
    env.baselines = lambda: baselines
    with pytest.raises(pgtrain.InputError, match=words):
        pgtrain.train(env)


@pytest.mark.parametrize(("found", "first", "expected"), [(-600, 5, 1), (-600, -2, -2), (1, 5, 1), (3, 5, 3)])
def test_a_whole_field_comes_back_from_where_it_has_no_effect(found, first, expected):
    theta = _back_along_a_plateau(np.array([7.0, found]), 1, first, lambda theta: -max(theta[1], 1))
    assert theta.tolist() == [7, expected]


class Dispatch(pgtrain.Env):
    """Each job goes to one of ten unequal servers, at 90% load."""

    start, choices, speed = (0,) * 10, 10, np.linspace(0.2, 1.8, 10)

    def step(self, state, action, rng):
        gap = rng.exponential(1 / 9)
        state[action[0]] += 1
        for server in range(10):
            state[server] = max(state[server] - rng.poisson(self.speed[server] * gap), 0)
        return -state.sum(), 1, False

    def baselines(self):
        return {"soonest": lambda queues: np.argmin((queues + 1) / self.speed)}


@pytest.mark.slow
@pytest.mark.parametrize(("step_size", "steps"), [(None, 0), (1.0, 3e5)])
def test_a_copy_of_a_stable_rule_is_stable_and_outlasts_bad_training(step_size, steps):
    algo, evaluation = PPO(imitate="soonest", step_size=step_size), {"steps": 1e6, "max_states": 0}
    summary = pgtrain.train(Dispatch(), algo=algo, steps=steps, evaluation=evaluation).summary
    assert summary["objective"] == pytest.approx(summary["baselines"]["soonest"], rel=0.1)
