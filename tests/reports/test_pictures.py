"""What a run's pictures show."""

import numpy as np
import pytest
import torch
from named_models import model_with
from pgtrain.envs.queueing import Queueing
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain.actions import Amount, Choice, Pick
from pgtrain.policies.wrapping import as_policy
from pgtrain.reports import entity_picture, plots, policy_picture
from pgtrain.simulators.mdp import MDP, describe


class Light(pgtrain.Env):
    start, choices, action_names = (0,), 3, ("north", "east", "south")

    def step(self, state, action, rng):
        return 0.0, 1.0, False


class Valves(pgtrain.Env):
    start, action_bounds, action_names = (0.0,), ((0, 1), (0, 9)), ("hot", "cold")
    step = Light.step


def drawn(env, observations, actions, head=0):
    _, (panel,) = plots.panels(1)
    policy_picture.draw(panel, describe(env), np.array(observations, float), np.array(actions), head)
    return panel.get_ylabel(), panel.collections[0].get_offsets()[:, 1].tolist()


def test_named_choices_are_not_averaged_into_one_that_is_never_taken():
    assert drawn(Light(), [[0], [0], [0], [1]], [[0], [2], [2], [0]]) == ("commonest action", [2, 0])


def test_a_decision_is_pictured_only_where_it_had_a_choice():
    env = Queueing(arrival_rate=[0.3] * 5, service_rate=[[1, 0, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 1]])
    visits = policy_picture.visits(describe(env), Linear(env.spaces), greedy=False)
    assert list(visits) == [1, 2]
    assert visits[1][0][:, 1:3].min() == visits[2][0][:, 3:].min() == 1
    assert visits[1][0][:, 3:].min() == 0


def test_each_real_action_has_its_name():
    assert drawn(Valves(), [[0], [0], [1]], [[0, 2], [0, 4], [1, 9]], head=1) == ("mean cold", [3, 9])


def test_an_unstable_start_is_cut_from_the_curve_and_the_best_baseline_is_not():
    bottom, top = plots._limits([-900, -10.2, -10.1, -10], -10, {"good": -20, "bad": -500})
    assert -30 < bottom < -20 < -10 < top


class Rule(torch.nn.Module):
    def __init__(self, rule):
        super().__init__()
        self.rule = rule

    def forward(self, parts):
        return self.rule(**parts)


def pictures(monkeypatch, rule, **model):
    """Of a rule, on six entities whose stock and due are drawn afresh at each step."""

    def step(self, state, action, rng):
        state["stock"], state["due"] = rng.integers(0, 5, 6), rng.integers(0, 5, 6)
        return 0.0, 1, False

    monkeypatch.setattr(MDP, "compiles_with", lambda *_: False)
    env = model_with(
        start={"stock": np.zeros(6, int), "due": np.zeros(6, int)},
        entities=("stock", "due", "mean", "fee"),
        mean=np.array([1.0, 2, 3, 1, 2, 3]),
        fee=np.array([0.0, 0, 0, 1, 0, 0]),
        step=step,
        **model,
    )
    draws = entity_picture.panels_of(describe(env), as_policy(Rule(rule), env.spaces), greedy=True)
    _, axes = plots.panels(len(draws))
    for draw, panel in zip(draws, axes, strict=True):
        draw(panel)
    return axes


def lines_of(panel):
    return {line.get_label(): line.get_xydata().T for line in panel.lines if line.get_label()[0] != "_"}


def test_an_ordering_rule_is_a_line_for_each_kind_of_product_and_its_gate_is_the_systems(monkeypatch):
    def rule(stock, due, mean, fee):
        short = 14.5 - stock.sum(1)
        return {"truck": torch.stack([-short, short], 1), "order": (8 + mean + fee - stock - due) / 10 - 1}

    actions = {"truck": Choice(2), "order": Amount(0, 20, whole=True, each=True, when="truck")}
    gate, pooled, one = pictures(monkeypatch, rule, actions=actions)
    assert "total stock" in (gate.get_xlabel(), gate.get_ylabel())
    assert (pooled.get_xlabel(), pooled.get_ylabel()) == ("stock + due", "average order, when truck")
    assert pooled.get_title().endswith("entities with fee = 0")
    assert list(lines_of(pooled)) == ["1", "2", "3"]
    for mean, (position, order) in lines_of(pooled).items():
        assert position + order == pytest.approx(8 + int(mean))
    assert (one.get_xlabel(), one.get_ylabel()) == ("stock", "due")
    assert one.get_title().endswith("fee = 0, mean = 2")


def test_a_pick_is_a_priority_and_a_choice_of_entity_is_a_chance(monkeypatch):
    def rule(stock, due, mean, fee):
        return {"visit": stock + mean, "server": -due}

    pick, server, *_ = pictures(monkeypatch, rule, actions={"visit": Pick(2), "server": Choice(6)})
    assert (pick.get_xlabel(), pick.get_legend().get_title().get_text()) == ("stock", "mean")
    low, _, high = (priority for _, priority in lines_of(pick).values())
    assert (np.diff(high) > 0).all()
    assert (low < high).all()
    assert high[0] < 0 < high[-1]
    assert (server.get_xlabel(), server.get_ylabel()) == ("due", "chance of being the server")
