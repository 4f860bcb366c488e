"""A state, an action and a mask of named parts behave as dicts do, in Python and compiled."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from helpers import errors_from, shaken, summary_of
from named_models import Crew, model_with
from pgtrain.models.mlp import MLP
from pgtrain.models.shared import Shared

import pgtrain
from pgtrain import InputError
from pgtrain.actions import Amount, Choice, Pick, Split
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.inspection.search import advice_on_entities, quick_check
from pgtrain.policies.wrapping import as_policy
from pgtrain.rollout.rollout import torch_rollout
from pgtrain.rollout.rules import baselines_of
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.streams import Purpose

STOCK = {"start": {"stock": np.zeros(3, int), "due": 0}, "entities": ("stock",)}


class Shuffler(pgtrain.Env):
    start = {"a": np.array([1, 2]), "b": [3.0, 4.0], "grid": np.zeros((2, 2), int), "on": False, "key": 7}
    entities, hidden = ("a", "grid", "twice"), ("key",)
    actions = {"do": Choice(2)}

    def observe(self, state):
        return {"twice": 2 * state["a"], "grid": state["grid"], "on": state["on"], "key": state["key"]}

    def step(self, state, action, rng):
        old = state["a"]
        state["a"], state["b"] = state["b"].astype(int), state["a"]
        new = state["a"]
        state["a"] += 3
        new -= 2
        state["grid"][0, 1] += old[1]
        state["on"] = not state["on"]
        state["b"][0] = 9
        return old, 1, False


def test_parts_keep_their_types_and_a_name_for_an_old_value_keeps_that_value():
    mdp = quick_check(describe(Shuffler()))
    simulator = simulator_of(mdp, 1, 0, Purpose.TRAINING)
    trajectory = torch_rollout(Shared(mdp.spaces), simulator, 2, by_entity=True).run(2)
    assert (mdp.compiles, mdp.verdict.doubts, mdp.verdict.difference) == (True, {}, None)
    assert mdp.show(simulator.states[0]) == "(a=[10, 3], b=[9, 5], grid=[[0, 7], [0, 0]], on=0, key=7)"
    assert trajectory.entity_rewards[:, 0].tolist() == [[1, 2], [4, 5]]
    assert trajectory.rewards[:, 0].tolist() == [3, 9]
    assert (
        mdp.spaces.parts.shown(trajectory.observations[1, 0])
        == "(twice=[8, 10], grid=[[0, 2], [0, 0]], on=1)"
    )


class Counting(pgtrain.Env):
    start, choices = {"stock": np.zeros(2, int)}, 2

    def step(self, state, action, rng):
        state["stock"] = 0
        before = state["stock"]
        for _ in range(20 if rng.random() < 0.01 else 1):
            state["stock"] = state["stock"] + 1
        return before.sum(), 1, False


def test_python_takes_a_step_that_assigns_a_part_too_often():
    simulator = simulator_of(mdp := describe(Counting()), 100, 0, Purpose.TRAINING)
    assert not torch_rollout(MLP(mdp.spaces), simulator, 100).run(100).rewards.any()
    assert (mdp.compiles, mdp.verdict.difference, mdp.verdict.doubts.total() > 50) == (True, None, True)


def writes(name, value):
    def step(self, state, action, rng):
        state[name] = value
        return 0.0, 1, False

    return {"step": step}


def subtracts_a_fraction(self, state, action, rng):
    state["stock"] -= 0.5
    return 0.0, 1, False


def rebinds(self, state, action, rng):
    state = {"stock": state["stock"] + 1, "due": 0}
    return 0.0, 1, False


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (writes("stok", 1), r"state has no part 'stok': did you mean stock\? \(test_named_parts.py, line"),
        (writes("stock", np.full(3, 0.5)), r"state\['stock'\] holds whole numbers, and is given 0.5"),
        (writes("stock", [1, 2]), r"state\['stock'\] is given the shape \(2,\): give it \(3,\)"),
        ({"step": subtracts_a_fraction}, "puts fractions into an array of whole numbers"),
        ({"step": rebinds}, r"Write state\[NAME\] = "),
        ({"step": lambda self, state, action, rng: (action["ordr"], 1, False)}, "action has no part 'ordr'"),
        ({"step": lambda self, state, action, rng: (np.ones(2), 1, False)}, "one for each of the entities"),
        ({"step": lambda self, state, action, rng: np.ones(3)}, r"Return \(reward, duration, ended\)"),
        ({"restrict": lambda self, state, mask: mask["ordr"]}, "mask has no part 'ordr'"),
        ({"entities": ("stock", "mean"), "mean": np.ones(4)}, "mean has 4, stock has 3 rows"),
        ({"entities": ("stock", "due")}, "due has no, stock has 3 rows"),
        ({"entities": ("stok",)}, r"entities names 'stok', which is no part: did you mean stock\?"),
        ({"hidden": ("dew",)}, "hidden names 'dew'"),
        (
            {"entities": (), "actions": {"x": Pick(1)}},
            r"actions\['x'\] decides for each entity, and there are none",
        ),
        ({"actions": {"x": Amount(0, "dues")}}, r"high is 'dues', which names no part: did you mean due\?"),
        ({"actions": {"x": Amount(0, "stock")}}, "add each=True"),
        ({"actions": {"x": Amount(0, np.ones(2), each=True)}}, "give one number, or 3 in a row"),
        ({"actions": {"x": Amount(0.2, 0.8, whole=True)}}, "has no value from 0.2 to 0.8"),
        ({"actions": {"x": Split("stock")}}, "total holds several numbers"),
        ({"actions": {"x": Split("due")}, "hidden": "due"}, "take it out of hidden"),
        ({"actions": {"x": Choice(2, when="y"), "y": Choice(2)}}, "name a Choice that comes before it"),
        ({"actions": {"y": Choice(2, each=True), "x": Pick(1, when="y")}}, "is one decision"),
        ({"actions": {"x": 3}}, "give a dict from names to kinds"),
        ({"entities": ("stock", "cap"), "cap": [1, np.inf, 1]}, "cap holds NaN or infinity"),
        (
            {"actions": {"x": Split("due")}, "observe": lambda self, state: state | {"due": 9}},
            "under another name",
        ),
        ({"choices": 2}, "keep only one"),
        ({"start": {"stock": ["a"]}}, r"start\['stock'\] is \['a'\]: give a number"),
        ({"observe": lambda self, state, observation: None}, r"write observe\(self, state\)"),
    ],
)
def test_a_mistake_gets_one_line(changes, words):
    with pytest.raises(InputError, match=words) as error:
        quick_check(describe(model_with(**STOCK | {"actions": {"order": Choice(2)}} | changes)))
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda seen: {"repair": seen["waer"]}, r"no part 'waer': did you mean wear\?"),
        (lambda seen: {"repiar": seen["wear"]}, "return a dict that has the part 'repair'"),
        (lambda seen: {"repair": seen["wear"].argmax()}, "give a truth value for each entity"),
    ],
)
def test_a_mistake_in_a_baseline_is_named(rule, words):
    env = Crew()
    env.baselines = lambda: {"rule": rule}
    with pytest.raises(InputError, match=words):
        baselines_of(describe(env))


def test_a_flat_model_keeps_its_own_attributes_and_is_told_about_entities_if_it_has_many_like_heads():
    own = {"start": (0,), "actions": ["left", "right"], "entities": 5, "hidden": 64, "__module__": __name__}
    assert advice_on_entities(describe(model_with(**own, choices=(2, 3, 2)))) is None
    assert "12 like decisions" in advice_on_entities(describe(model_with(**own, choices=31, heads=12)))


def test_named_parts_do_not_excuse_other_flat_bounds():
    narrow, wide = (model_with(action_bounds=(0, high)).spaces for high in (1, 100))
    with pytest.raises(InputError, match="The policy has bounds"):
        as_policy(MLP(narrow), wide)


class FlatCrew(pgtrain.Env):
    start, choices = (0, 0, 0), 3

    def restrict(self, state, mask):
        for machine in range(3):
            mask[0, machine] = state[machine] > 0 or state.max() == 0

    def step(self, state, action, rng):
        cost = state[0] + 2 * state[1] + 3 * state[2]
        for machine in range(3):
            is_repaired = machine == action[0] and state[machine] > 0
            state[machine] = 0 if is_repaired else min(state[machine] + rng.binomial(1, 0.4), 2)
        return -cost, 1, False


@pytest.mark.slow
def test_a_small_pick_is_checked_solved_and_scored_as_its_flat_form_is(cli):
    printed = cli("check", "env._target_=named_models.Crew", "steps=50", "seconds=0.5").out
    assert all(words in printed for words in ("compiled code", "costliest", "none found"))
    cli("solve", "env._target_=named_models.Crew", "out=solved")
    optimum, policy = Evaluator(FlatCrew()).optimum(), pgtrain.load_policy("solved")
    assert summary_of("solved")["optimum"] == pytest.approx(optimum)
    assert policy.act({"wear": [0, 0, 2]}, {"repair": [0, 0, 1]})["repair"].tolist() == [False, False, True]
    report = pgtrain.evaluate(Crew(), policy)
    assert (report["exact"], report["recommended_gap"]) == (True, 0)

    evaluator = Evaluator(Crew(), steps=100_000)
    (rule,), network = evaluator.rules.values(), as_policy(shaken(Shared(Crew().spaces)), Crew().spaces)
    assert not rule.runs_as_python
    for played in (rule, network):
        samples, exact = (
            evaluator._simulate(played, greedy=True).samples,
            evaluator.exact_score(played, True).value,
        )
        assert errors_from(samples, exact) < 4 < errors_from(samples, 1.05 * exact)
    assert evaluator.exact_score(network) is None


def test_every_feasible_action_is_listed_once():
    actions = {"go": Choice(2), "x": Amount(2, 3, whole=True, when="go"), "y": Split("due", whole=True)}
    env = model_with(start={"stock": np.zeros(2, int), "due": 2}, entities="stock", actions=actions)
    gated, shares = [[0, 0], [1, 2], [1, 3]], [[0, 2], [1, 1], [2, 0]]
    assert enumerate_model(env).actions.tolist() == [one + other for one in gated for other in shares]


@dataclass
class Threshold:
    level: float = 0.2

    def __call__(self, seen):
        if seen["jobs"].sum() > 0:
            action = {"speed": self.level, "serve": seen["jobs"] > 0}
            return action  # noqa: RET504
        return dict(serve=[False, False], speed=self.level)  # noqa: C408


class Desks(pgtrain.EventEnv):
    """It pays only for its speed, which is best at 0.7."""

    start, entities, events = {"jobs": np.zeros(2, int)}, ("jobs",), 3
    actions = {"serve": Pick(1), "speed": Amount(0, 1)}
    continuous_time = True

    def weigh(self, state, action, weights):
        weights[:2], weights[2] = 0.2, action["speed"]

    def apply(self, state, action, event, duration):
        if event < 2:
            state["jobs"][event] = min(state["jobs"][event] + 1, 3)
        else:
            state["jobs"] = np.maximum(state["jobs"] - action["serve"], 0)
        return np.full(2, -duration * (1 + (action["speed"] - 0.7) ** 2)), False

    def baselines(self):
        return {"threshold": Threshold()}


@pytest.mark.slow
def test_events_and_a_tuned_baseline_compile_with_named_parts():
    evaluator = Evaluator(quick_check(describe(Desks())), steps=1000)
    rule = evaluator.baselines["threshold"]
    assert evaluator.mdp.compiles
    assert not rule.runs_as_python
    assert rule.function.level == pytest.approx(0.7, abs=0.02)
    assert evaluator.score(rule).value == pytest.approx(-2, abs=1e-3)


def test_act_takes_one_state_or_a_batch_and_ignores_other_keys():
    env = model_with(**STOCK, actions={"go": Choice(2), "ship": Split("due", whole=True)})
    policy = as_policy(shaken(MLP(env.spaces)), env.spaces)
    one = policy.act({"stock": [1, 2, 3], "due": 2**24 + 1, "note": "x"})
    assert (one["go"].shape, one["go"].dtype, one["ship"].sum().item()) == ((), torch.int64, 2**24 + 1)
    assert policy.act({"stock": torch.zeros(2, 3), "due": [4, 5]})["ship"].sum(1).tolist() == [4, 5]
    assert policy.act({"stock": np.zeros((2, 3)), "due": 4}, {"go": [[1, 0], [0, 1]]})["go"].tolist() == [
        0,
        1,
    ]
    for parts, mask, words in [
        ([1, 2, 3, 4], None, "give a dict with the keys stock, due"),
        ({"stock": [1, 2, 3]}, None, "obs has no part 'due'"),
        ({"stock": [1, 2], "due": 0}, None, r"obs\['stock'\] has shape \(2,\): give \(3,\)"),
        ({"stock": [1, 2, np.nan], "due": 0}, None, "NaN"),
        (env.start, {"ship": [1, 1, 1]}, "mask has no part 'ship'"),
        (env.start, {"go": [0, 0]}, "allows no action"),
    ]:
        with pytest.raises(InputError, match=words):
            policy.act(parts, mask)
