"""ONNX graphs with named inputs and outputs, against `act`."""

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from helpers import shaken
from named_models import model_with
from pgtrain.models.linear import Linear
from pgtrain.models.shared import Shared
from pgtrain.models.solution import Solution

import pgtrain
from pgtrain.actions import Amount, Choice, Pick, Split
from pgtrain.export.onnx_graph import graph_of
from pgtrain.policies.solution_table import SolutionTable
from pgtrain.policies.wrapping import as_policy

NO_ACTION = -(2**63)


def session_of(policy, greedy=True):
    policy.greedy = greedy
    graph, _ = graph_of(policy)
    onnx.checker.check_model(graph)
    return onnxruntime.InferenceSession(graph)


def run(session, inputs):
    return dict(zip((item.name for item in session.get_outputs()), session.run(None, inputs), strict=True))


def shapes(items):
    return {item.name: item.shape for item in items}


def every_kind():
    """`order` is a part and an action, and `mean` and `linear` are also what torch calls steps of a graph."""
    return model_with(
        start={"stock": np.zeros(5, int), "order": np.zeros((5, 2)), "linear": 0.0, "open": False},
        entities=("stock", "order", "mean"),
        mean=np.linspace(1, 3, 5),
        restrict=lambda self, state, mask: None,
        actions={
            "truck": Choice(2),
            "colour": Choice(5, each=True, when="truck"),
            "order": Amount(0, 9, whole=True, each=True, up_to="stock"),
            "spend": Amount(0.7, "linear"),
            "visit": Pick(2, when="truck"),
            "share": Split("linear"),
            "crates": Split("linear", whole=True, keep=True),
        },
    )


def states(rows, entities):
    draw = np.random.default_rng(0)
    parts = {
        "stock": draw.integers(9, size=(rows, entities)),
        "order": draw.normal(size=(rows, entities, 2)),
        "linear": draw.choice([-1, 0.8, 1.1, 3 - 1e-9, 11.3], rows),
        "open": draw.random(rows) < 0.5,
    }
    masks = {
        "truck": np.eye(2, dtype=bool)[draw.integers(2, size=rows)] | (draw.random((rows, 2)) < 0.5),
        "colour": (draw.random((rows, entities, 5)) < 0.5) | (np.arange(5) == 3),
        "visit": draw.random((rows, entities)) < 0.5,
    }
    return parts, masks


def inputs_of(parts, masks):
    return parts | {f"mask_{name}": mask for name, mask in masks.items()}


def assert_feasible(found, parts, masks):
    """With no tolerance: in float32, 0.7 is less, 1.1 is more, and 3 − 10⁻⁹ is 3."""
    total, comes = parts["linear"].clip(0), found["truck"] == 1
    assert np.take_along_axis(masks["truck"], found["truck"][:, None], 1).all()
    assert np.take_along_axis(masks["colour"], found["colour"][..., None], 2)[comes].all()
    assert not found["colour"][~comes].any()
    assert ((found["order_"] >= 0) & (found["order_"] + parts["stock"] <= 9)).all()
    assert ((found["spend"] >= 0.7) & (found["spend"] <= total.clip(0.7))).all()
    assert (found["visit"] <= masks["visit"]).all()
    assert (found["visit"].sum(1) == masks["visit"].sum(1).clip(max=2) * comes).all()
    assert (found["share"].sum(1) <= total).all()
    assert found["share"].sum(1) == pytest.approx(total, rel=1e-11)
    assert (found["crates"].sum(1) <= total).all()
    assert all((found[name] >= 0).all() for name in ("share", "crates"))


@pytest.fixture(scope="module")
def exported():
    torch.manual_seed(0)
    spaces = every_kind().spaces
    policy = shaken(as_policy(Shared(spaces, hidden=(8, 8)), spaces), 0.15)
    policy.head.units[-1] = 1  # With the next line, each entity requests about one crate.
    policy.network.each.data[:, -1] = torch.tensor([0.01] * 8 + [0.5])
    return policy, session_of(policy)


def test_each_part_mask_and_action_has_its_name(exported):
    session, each = exported[1], ["batch", "entities"]
    parts = {"stock": each, "order": [*each, 2], "linear": ["batch"], "open": ["batch"]}
    masks = {"truck": ["batch", 2], "colour": [*each, 5], "visit": each}
    assert shapes(session.get_inputs()) == inputs_of(parts, masks)
    assert shapes(session.get_overridable_initializers()) == {"mean": ["entities"]}
    own = dict.fromkeys(["colour", "order_", "visit", "share", "crates"], each)
    assert shapes(session.get_outputs()) == own | {"truck": ["batch"], "spend": ["batch"]}


@pytest.mark.parametrize(("rows", "entities"), [(300, 5), (1, 5), (20, 40), (20, 1)])
def test_every_kind_of_action_is_feasible_and_is_what_act_gives(exported, rows, entities):
    (policy, session), (parts, masks) = exported, states(rows, entities)
    if entities != 5:
        parts["mean"] = np.linspace(0, 4, entities)
    found = run(session, inputs_of(parts, masks))
    assert_feasible(found, parts, masks)
    for values, (name, wanted) in zip(found.values(), policy.act(parts, masks).items(), strict=True):
        assert values.dtype == wanted.numpy().dtype, name
        assert values * 1.0 == pytest.approx(wanted.double().numpy(), abs=1e-4), name


def test_the_first_of_equal_entities_wins_a_tie(exported):
    (policy, session), (parts, masks) = exported, states(1, 8)
    parts |= {"stock": np.ones((1, 8), int), "order": np.ones((1, 8, 2)), "mean": np.ones(8)}
    parts["linear"][:], masks["truck"][:], masks["visit"][:] = 3, [False, True], np.arange(8) != 1
    found, wanted = run(session, inputs_of(parts, masks)), policy.act(parts, masks)
    assert found["visit"].tolist() == wanted["visit"].tolist() == [[1, 0, 1, 0, 0, 0, 0, 0]]
    assert found["crates"].tolist() == wanted["crates"].tolist() == [[1, 1, 1, 0, 0, 0, 0, 0]]


def test_a_row_that_act_would_refuse_gets_no_plausible_action(exported):
    parts, masks = states(5, 5)
    parts["linear"][:2], parts["order"][2, 4, 1], masks["colour"][3, 2] = (np.nan, 1e300), -np.inf, False
    for name, values in run(exported[1], inputs_of(parts, masks)).items():
        impossible = {"f": np.isnan(values), "i": values == NO_ACTION, "b": values}[values.dtype.kind]
        assert impossible.reshape(5, -1).all(1).tolist() == [True] * 4 + [False], name


@pytest.mark.slow
def test_every_kind_of_draw_is_feasible():
    spaces, (parts, masks) = every_kind().spaces, states(2000, 5)
    session = session_of(shaken(as_policy(Shared(spaces, hidden=(8, 8)), spaces)), greedy=False)
    assert_feasible(run(session, inputs_of(parts, masks)), parts, masks)


def test_a_sampled_policy_draws_each_action_apart_and_as_act_does():
    actions = {"a": Choice(2), "b": Choice(2), "pick": Pick(1), "x": Amount([0, -np.inf], [1, np.inf])}
    spaces = model_with(start={"wear": np.zeros(3)}, entities="wear", actions=actions).spaces
    policy, parts = shaken(as_policy(Linear(spaces), spaces), 0.1), {"wear": np.ones((20_000, 3))}
    session = session_of(policy, greedy=False)
    assert shapes(session.get_inputs()) == {"wear": ["batch", 3]}
    found, wanted = (np.column_stack([*draws.values()]) for draws in (run(session, parts), policy.act(parts)))
    assert found.mean(0) == pytest.approx(wanted.mean(0), abs=0.04)
    assert np.cov(found.T) == pytest.approx(np.cov(wanted.T), abs=0.04)
    assert found.std(0).min() > 0.2


@pytest.mark.slow
def test_a_solved_named_model_has_a_graph_for_the_states_that_were_listed(cli):
    cli("solve", "env._target_=named_models.Crew", "out=run")
    printed = cli("export", "checkpoint=run", "format=onnx", "out=out").out
    assert "wear, mask_repair → repair; as in training unless given: loss" in printed
    wear = np.array([*np.ndindex(3, 3, 2), (9, 1, 1)])[[1, 3, 6, 9, 12, 14, -1]]
    found = run(onnxruntime.InferenceSession("out/policy.onnx"), {"wear": wear, "mask_repair": wear > 0})
    wanted = pgtrain.load_policy("run").act({"wear": wear[:-1]}, {"repair": wear[:-1] > 0})
    assert found["repair"].tolist() == [*wanted["repair"].tolist(), [True] * 3]


def test_a_solution_of_amounts_refuses_a_state_that_was_not_listed():
    spaces = model_with(actions={"order": Amount(0, "x", whole=True)}).spaces
    policy = Solution.of(spaces, SolutionTable(np.array([[5], [6]]), np.array([[[5], [4]]])))
    assert policy.act({"x": 6})["order"] == 4
    with pytest.raises(pgtrain.InputError, match="no row"):
        policy.act({"x": 0})


@pytest.mark.slow
def test_named_parts_go_with_flat_choices_and_named_actions_with_a_flat_state():
    spaces = model_with(start={"action": 0, "due": [0.0, 0.0]}, choices=3).spaces
    policy, parts = shaken(Linear(spaces)), {"action": np.arange(9), "due": np.eye(9, 2)}
    found = run(session_of(policy), parts)
    assert found["probs"] == pytest.approx(policy.probs(parts).numpy(), abs=1e-5)
    assert found["action_"].tolist() == policy.act(parts).tolist()

    spaces = model_with(start=(0, 0), actions={"a": Choice(2), "b": Choice(4)}).spaces
    policy, seen = shaken(Linear(spaces)), np.float32([*np.ndindex(4, 4)]) - 2
    found = run(session_of(policy), {"obs": seen})
    assert {name: item.tolist() for name, item in found.items()} == {
        name: item.tolist() for name, item in policy.act(seen).items()
    }


class Scores(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(4, 4)

    def forward(self, parts):
        return {"repair": self.layer(parts["wear"])}


@pytest.mark.slow
def test_a_module_of_ones_own_fixes_the_number_of_entities():
    spaces = model_with(start={"wear": np.zeros(4)}, entities="wear", actions={"repair": Pick(2)}).spaces
    policy, parts = as_policy(Scores(), spaces), {"wear": np.random.default_rng(0).normal(size=(30, 4))}
    session = session_of(policy)
    assert shapes(session.get_inputs()) == {"wear": ["batch", 4]}
    assert run(session, parts)["repair"].tolist() == policy.act(parts)["repair"].tolist()
