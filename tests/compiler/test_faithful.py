"""Whatever a user's code does in Python, it does in a kernel."""

import enum
import itertools
import math
from decimal import Decimal
from fractions import Fraction

import numba
import numpy as np
import pytest
import torch
from helpers import imported
from pgtrain.models.linear import Linear
from pgtrain.models.table import Table
from random_steps import random_model

import pgtrain
from pgtrain.compiler import sources
from pgtrain.compiler.arrays import copy_into
from pgtrain.compiler.errors import CannotCompile
from pgtrain.compiler.kernels import bind
from pgtrain.env import Rule
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.inspection.search import quick_check
from pgtrain.rollout.rules import baselines_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.trial import TrialStep


def one_step(stepper, trial, counter: int):
    copy_into(stepper.state, trial.state)
    copy_into(stepper.action, trial.action)
    stepper.rng.source.seek(counter)
    reward, duration, ended, _ = stepper.step()
    copy_into(trial.state, stepper.state)
    return reward, duration, ended, stepper.rng.source.counter[0]


def outcomes(mdp, states, compiled):
    """What a step gives from each state, or the error that it raises."""
    trial, found = TrialStep(EnvStepper(mdp)), []
    kernel = bind(one_step, EnvStepper(mdp), trial, compiled=compiled)
    for number, trial.state[:] in enumerate(states):
        trial.action[:] = number % mdp.spaces.choices
        try:
            with np.errstate(all="ignore"):
                found.append(
                    repr((*map(float, kernel(number << 32)), *trial.state.tolist())).replace("-0.0,", "0.0,")
                )
        except Exception as error:
            found.append(repr(error))
    return found


def compiled_share(seeds):
    """Hold each random model to Python, and give the share of all steps that machine code answered."""
    states = list(itertools.product(range(-3, 32), (-2, 0, 1, 2, 5, 29, 70)))
    answered = 0
    for seed in seeds:
        mdp = describe(imported(random_model(seed)).Model())
        try:
            found = outcomes(mdp, states, compiled=True)
        except CannotCompile:
            continue
        assert found == outcomes(mdp, states, compiled=False), random_model(seed)
        if mdp.verdict.difference is None:
            answered += sum("Error" not in outcome for outcome in found) - mdp.verdict.doubts.total()
    return answered / len(states) / len(seeds)


def test_random_steps_give_pythons_answer_or_its_error():
    assert compiled_share(range(1, 10)) > 0.3


@pytest.mark.slow
def test_many_more_random_steps():
    assert compiled_share(range(15, 300)) > 0.3


def model(*lines, members=""):
    """A machine that ages until it is replaced. The lines set its `reward`."""
    body = "\n        ".join(line for text in lines for line in text.split("\n"))
    return imported(f"""
import collections, math
import numpy as np, pgtrain
class Model(pgtrain.Env):
    start, choices = (0,), 2
    {members}
    def step(self, state, action, rng):
        state[0] = 0 if action[0] else min(state[0] + 1, 30)
        age = int(state[0])
        {body}
        return reward, 1, False
""").Model()


AGES = [[age] for age in range(-1, 30) for _ in range(4)]


@pytest.mark.parametrize(
    ("members", "lines"),
    [
        ("", "reward = 100 * 2 ** -(age // 25) + 7 ** age % 10 + (age << 59) % 7"),
        (
            "",
            "reward = math.ceil(0.1 * age - 3) + round(age * 0.025 + 2.05, 2) + math.floor(1.1 ** age * 1e6)",
        ),
        ("", "reward = 1 / (age - 27) + math.log(29 - age) + state[0] // (age - 26)"),
        ("", "reward = (state[0] > 20) + (state[0] > 27) + (10**17 + age > 1e17)"),
        ("", "if age != 27: bonus = 5\nreward = bonus"),
        (
            "cost = np.arange(28.0)",
            "try: reward = self.cost[age]\nexcept IndexError: reward = self.cost[-age]",
        ),
        ("", "costs = [0, 0]\nif age > 25: costs[1] += 0.9\nreward = sum(costs)"),
        ("cost = np.ones(28)", "reward = self.cost[np.array([0, age])].sum()"),
        ("", "reward = np.argsort(np.array([27, age, 27.5, 3, 3.5]) // 1)[3]"),
        (
            "parts = 0.1 + np.arange(300) / 7",
            "reward = self.parts[: 10 * age].sum() + self.parts[:9].sum() / 3",
        ),
        (
            "parts = np.full((5, 6), 0.1)",
            "reward = np.sum(self.parts * age) + np.mean(self.parts[:, 1] * age)",
        ),
        ("small = np.arange(31, dtype=np.uint8)", "reward = int(self.small[age]) - 20"),
        ("", "reward = (state[0] > 20) * (state[0] < 29) + (state[0] > 27) * (state[0] > 0)"),
        ("", "seen = np.array([age])\nreward = (seen[0] > 20) * (seen[0] < 29) + (seen[0] > 27) * (age > 0)"),
        ("sizes = np.array([0.11, 0.27])", "reward = np.dot(self.sizes, [age, 19]) + self.sizes @ (17, age)"),
        ("", "line = np.zeros((4, 2))\nline[0, 0] = age > 27\nline[1:] += line[:-1]\nreward = line.sum()"),
    ],
)
def test_compiled_code_hands_over_to_python_just_where_they_would_part(members, lines):
    mdp = describe(model(lines, members=members))
    assert outcomes(mdp, AGES, compiled=True) == outcomes(mdp, AGES, compiled=False)
    assert mdp.verdict.difference is None


@pytest.mark.parametrize(
    ("members", "lines", "words"),
    [
        ("small = np.arange(31, dtype=np.uint8)", "reward = self.small[age] * 10", "uint8"),
        ("rate = np.float32(0.1)", "reward = self.rate * age", "float32"),
        ("costs = [1, 2]", "reward = sum(self.costs * age)", "repeat"),
        ("", "reward = [item for item in {age, 9, 17}][0]", "order"),
        ("bonus = collections.Counter({0: 3})", "reward = self.bonus[age]", ".bonus"),
        ("", "held = {0: 1}\nheld[age // 30] = 0.5 + age\nreward = held[0]", "dict"),
        ("", "cost = 1 if age < 30 else 1.5\nreward = isinstance(cost, int)", "class of a number"),
        ("", "reward = 2 ** -(age // 25)", "negative power"),
        ("cost = np.ones((5, 6))", "reward = self.cost.flat[age]", ".flat"),
        ("", "reward = np.random.rand()", "differs from Python"),
    ],
)
def test_what_cannot_be_compiled_faithfully_runs_as_python(members, lines, words):
    mdp = describe(model(lines, members=members))
    assert not mdp.compiles
    assert words in str(mdp.obstacles[0])


@pytest.mark.parametrize(
    ("lines", "optimum"),
    [
        ("repairs = [0, 0]\nif age > 25:\n    for part in range(2): repairs[part] += 0.9\n"
         "reward = -2.0 if action[0] else 1 - sum(repairs)", 23 / 26),
        ("reward = 100 * 2 ** -(age // 25) - 2000 * action[0]", 50),
        ("reward = -1.0 * max(math.ceil(0.1 * state[0] - 3), 0) - 100 * action[0]", 0),
    ],
)  # fmt: skip
def test_the_optimum_is_that_of_the_python_model(lines, optimum):
    assert Evaluator(model(lines)).optimum() == pytest.approx(optimum)


def test_a_difference_on_a_rare_branch_has_the_work_done_again_in_python():
    # Only a long run gets so far, and Python's ~True is -2.
    mdp = describe(model("reward = ~(age == 30) if age == 30 and rng.random() < 0.002 else 0"))
    assert mdp.compiles
    states = [[30]] * 4000

    def work(mdp):
        return mdp.compiles, outcomes(mdp, states, mdp.compiles)

    assert mdp.faithfully(work) == (False, outcomes(mdp, states, compiled=False))


def test_the_states_behind_a_figure_are_compared():
    mdp = describe(model("reward = self.odd[age]", members="odd = [1] * 31"))
    assert mdp.compiles
    type(mdp.env).odd = type("Odd", (list,), {"__getitem__": lambda self, age: 1 + (age == 17)})([1] * 31)
    mdp.compare_at(np.array([[15], [17]]), np.zeros((2, 1), int))
    assert mdp.verdict.difference is None
    mdp.compare_at(np.array([[age] for age in [0] * 400 + [16]]), np.zeros((401, 1), int))
    assert "given [16]" in str(mdp.verdict.difference)


def test_a_report_is_made_again_in_python_if_they_differ_where_the_policy_goes():
    env = model("reward = self.odd[age]", members="odd = [1] * 31")
    evaluator, policy = Evaluator(env), Table(env.spaces)
    evaluator.calibrate(policy)
    assert evaluator.report(policy)["objective"] == pytest.approx(1)
    type(env).odd = type("Odd", (list,), {"__getitem__": lambda self, age: 2})([1] * 31)
    report = evaluator.report(policy)
    assert (report["objective"], report["optimum"]) == pytest.approx((2, 2))


class Shop(pgtrain.Env):
    start, choices = (0.0,), 2
    cost = np.arange(13.0)

    def step(self, state, action, rng):
        state[0] = rng.normal()
        return -self.cost_of(rng.poisson(4.0)), 1, False

    def cost_of(self, demand):
        return self.cost[demand]


class GuardedShop(Shop):
    def cost_of(self, demand):
        try:
            return self.cost[demand]
        except IndexError:
            return 1e4


def test_an_error_on_any_thread_names_the_line_and_a_handler_is_obeyed():
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        with pytest.raises(
            pgtrain.InputError, match=r"IndexError.*test_faithful.py, line \d+: return self.cost"
        ):
            pgtrain.evaluate(Shop(), Linear(Shop().spaces), steps=200_000)
        report = pgtrain.evaluate(GuardedShop(), Linear(Shop().spaces), steps=1_000_000)
    finally:
        torch.set_num_threads(threads)
    assert describe(GuardedShop()).compiles
    assert abs(report["objective"] + 6.7335) < 2 * report["ci95"] < 1  # Without the handler it is -4.


class Halving(Rule):
    def logits(self, observation, out):
        out[0, 0], out[0, 1] = 2 ** -(int(observation[0]) // 25), 0.25


def test_a_baseline_is_pythons_too():
    env = model("reward = age")
    rules = {"function": lambda seen: int(2 ** -(int(seen[0]) // 25) < 0.25), "rule": Halving()}
    type(env).baselines = lambda self: rules
    evaluator = Evaluator(env)
    for rule in baselines_of(evaluator.mdp).values():
        assert evaluator.score(rule).value == pytest.approx(30)  # Neither ever replaces.


@pytest.mark.parametrize("kind", [Fraction, Decimal, np.array, np.float16, np.uint8, np.longdouble, bool])
def test_any_kind_of_number_will_do_for_an_outcome(kind):
    class Model(pgtrain.Env):
        start, choices, episodic = (0,), 2, True
        numbers = kind(0), kind(1)

        def step(self, state, action, rng):
            state[0] += 1
            return self.numbers[1], self.numbers[1], self.numbers[int(state[0] == 3)]

    env = quick_check(describe(Model())).env
    assert pgtrain.evaluate(env, Linear(env.spaces), steps=100, max_states=0)["objective"] == 3


def test_threads_share_no_working_array_and_a_hidden_memory_is_refused():
    mdp = describe(model("self.buffer[0] = age\nreward = self.buffer[0]", members="buffer = np.zeros(1)"))
    assert mdp.compiles
    assert not np.shares_memory(EnvStepper(mdp).env.buffer, EnvStepper(mdp).env.buffer)
    with pytest.raises(pgtrain.InputError, match=r"keeps a memory in self\.total"):
        quick_check(
            describe(model("self.total[0] += 1\nreward = self.total[0]", members="total = np.zeros(1)"))
        )


def test_a_sum_of_the_state_is_a_plain_number():
    env = model("reward = {0: 1.0}.get(state.sum(), 0) + round(state.max())")
    assert Evaluator(quick_check(describe(env))).optimum() == pytest.approx(30)


def test_a_smaller_head_is_never_given_a_choice_that_it_lacks():
    env = model("reward = (2.0, 3.0, 4.0)[action[1]]", members="choices = (5, 3)")
    assert Evaluator(quick_check(describe(env))).optimum() == pytest.approx(4)


@pytest.mark.parametrize(
    "members", ["choices = 1e9", "heads = 10**9", "choices = [10**5] * 9", "observation_size = 1e9"]
)
def test_an_absurd_size_is_refused_at_once(members):
    with pytest.raises(pgtrain.InputError, match="the limit is 100,000"):
        describe(model("reward = 0", members=members))


class Season(enum.Enum):
    LOW, HIGH = 1, 2


CHOSEN = None


def reads_a_global():
    return CHOSEN


def test_each_value_of_a_global_has_its_own_fingerprint_or_is_not_cached(monkeypatch):
    def fingerprint(value):
        monkeypatch.setitem(globals(), "CHOSEN", value)
        return sources.fingerprint([reads_a_global])

    values = [
        *Season,
        enum.Enum("Season", {"LOW": 3}).LOW,
        math.log,
        np.log,
        range(3),
        range(4),
        slice(1),
        slice(2),
    ]
    values += [np.dtype(int), np.dtype(float), np.float32(1), 1.0, 1, True, None]
    keys = [*map(fingerprint, values)]
    assert len(set(keys)) == len(values)
    assert not any(key.endswith(sources.UNCACHED) for key in keys)
    unknown = [fingerprint(numba.vectorize(lambda x: x + 1)) for _ in range(2)]
    assert len(set(unknown)) == 2
    assert all(key.endswith(sources.UNCACHED) for key in unknown)
