"""The ONNX graph against `load_policy`, and the decision table."""

import csv
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from helpers import calibrated, shaken
from pgtrain.envs.admission import Admission
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.envs.gridworld import Gridworld
from pgtrain.models.linear import Linear
from pgtrain.models.mlp import MLP
from pgtrain.models.table import Table
from pgtrain.models.threshold import Threshold

import pgtrain
from pgtrain import gym
from pgtrain.core.names import as_text
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.export.decision_table import table_of
from pgtrain.export.onnx_graph import graph_of
from pgtrain.policies.wrapping import as_policy
from pgtrain.spaces import Hints, Spaces
from pgtrain.storage import checkpoint


def greedy(policy):
    policy.greedy = True
    return policy


def exported(cli, *more):
    cli("export", "checkpoint=last.ckpt", "out=out", *more)
    return pgtrain.load_policy("last.ckpt"), onnxruntime.InferenceSession("out/policy.onnx")


def table_in(folder):
    with Path(folder, "policy.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("env", "family"),
    [(Admission(), Threshold), (Admission(), Table), (Gridworld(), Linear), (CrissCross(max_queue=4), MLP)],
)
def test_the_graph_and_the_table_agree_with_the_policy_in_every_state(cli, env, family):
    checkpoint.write(
        Path("last.ckpt"),
        checkpoint.contents(greedy(shaken(calibrated(family(env.spaces, floor=0.01), env))), env),
    )
    (policy, session), model = exported(cli), enumerate_model(env)
    masks = model.masks[:, 0] if env.heads == 1 else model.masks
    inputs = {"obs": model.observations.astype(np.float32)} | ({"mask": masks} if env.spaces.masked else {})
    probs, actions = session.run(None, inputs)
    assert probs == pytest.approx(policy.probs(model.observations, masks).numpy(), abs=1e-5)
    assert np.array_equal(actions, policy.act(model.observations, masks, greedy=True))
    assert session.run(None, {name: item[:1] for name, item in inputs.items()})[1] == pytest.approx(
        actions[:1]
    )

    chosen = dict(zip(map(tuple, model.observations), actions.reshape(model.size, -1).tolist(), strict=True))
    listed = {
        tuple(float(row[key]) for key in row if key.startswith("obs")): [
            int(row[key]) for key in row if key.startswith("action")
        ]
        for row in table_in("out")
    }
    assert listed == chosen


def test_a_solved_finite_horizon_takes_the_step(cli):
    cli("solve", "env=gridworld", "env.size=4", "env.slip=0.6", "env.max_steps=8", "out=.")
    policy, session = exported(cli)
    cells, seen = np.float32([[row, column] for row in range(4) for column in range(4)][:-1]), set()
    for policy.step in (0, 6, 99):
        probs, _ = session.run(None, {"obs": cells, "step": np.array([policy.step])})
        assert probs == pytest.approx(policy.probs(cells).numpy())
        seen.add(probs.tobytes())
    assert len(seen) > 1
    assert np.isnan(session.run(["probs"], {"obs": np.float32([[-1, 0]]), "step": np.array([0])})).all()
    assert len(table_in("out")) == 8 * 15


class Cents(pgtrain.Env):
    """It pays for naming the parity of a balance that float32 would round."""

    start, choices = (20_000_000,), 2

    def step(self, state, action, rng):
        paid, state[0] = action[0] == state[0] % 2, 20_000_000 + rng.integers(4)
        return 1.0 * paid, 1, False


@pytest.mark.parametrize("command", [["solve"], ["train", "logger=csv"]], ids=["solution", "table"])
def test_large_whole_numbers_stay_apart(cli, no_plots, command):
    cli(*command, f"env._target_={__name__}.Cents", "out=run")
    policy, balances = pgtrain.load_policy("run"), 20_000_000.0 + np.arange(4)[:, None]
    session = onnxruntime.InferenceSession(graph_of(policy)[0])
    assert (
        policy.act(balances).tolist()
        == session.run(["action"], {"obs": balances})[0].tolist()
        == [0, 1, 0, 1]
    )


def test_a_gaussian_policy_has_a_graph_and_no_table(cli, refusal):
    env = gym.make("Pendulum-v1")
    checkpoint.write(
        Path("last.ckpt"), checkpoint.contents(greedy(shaken(as_policy(MLP(env.spaces), env.spaces))), env)
    )
    (policy, session), observations = exported(cli), np.random.default_rng(0).normal(size=(50, 3))
    (actions,) = session.run(["action"], {"obs": observations.astype(np.float32)})
    assert actions == pytest.approx(policy.act(observations, greedy=True).numpy(), abs=1e-5)
    assert np.abs(actions).max() == 2
    assert np.isnan(session.run(None, {"obs": np.float32([[np.inf, 0, 0]])})).all()
    assert "cannot be listed" in refusal("export", "checkpoint=last.ckpt", "format=csv")


HOLDS_MASK = {"parts": [["x", {"shape": [1]}], ["action_mask", {"shape": [5]}]], "mask": "action_mask"}
CHOICES = {"shape": [2], "type": "int8", "start": [-1, 0], "counts": [2, 3]}


@pytest.mark.parametrize(
    "spaces",
    [
        Spaces(6, 3, 2, True, Hints(observation_layout=HOLDS_MASK, action_layout=CHOICES)),
        Spaces(6, 1, hints=Hints(action_layout={"shape": [1], "type": "float64"}), bounds=[[0, 9]]),
    ],
    ids=["int8, masked by its observation", "float64"],
)
def test_the_graphs_action_has_the_type_of_its_space(spaces):
    policy = greedy(shaken(as_policy(Linear(spaces), spaces)))
    observations = np.random.default_rng(0).integers(2, size=(40, 6)).astype(np.float32)
    (actions,) = onnxruntime.InferenceSession(graph_of(policy)[0]).run(["action"], {"obs": observations})
    assert actions.dtype == spaces.hints.action_layout["type"]
    assert actions == pytest.approx(policy.act(observations, greedy=True).numpy(), abs=1e-5)


@pytest.mark.parametrize("greedy", [True, False])
def test_the_graph_acts_in_the_policys_form_and_never_where_act_would_refuse(greedy):
    spaces = Spaces(2, 3, 1, True, Hints(categories=[[1, 0, 2]]))
    policy = shaken(as_policy(Linear(spaces), spaces))
    policy.greedy = greedy
    graph, signature = graph_of(policy)
    session = onnxruntime.InferenceSession(graph)
    assert "obs, of size 2, is the state" in signature

    observations = np.float32([[np.nan, 1], [np.inf, 0], [-np.inf, 0], [0, 2], [0, 1], [0, 1]])
    mask = np.array([[0, 0, 1], [0, 1, 0], [1, 1, 1], [1, 1, 1], [0, 0, 0], [0, 1, 0]], bool)
    probs, actions = session.run(None, {"obs": observations, "mask": mask})
    assert actions.tolist() == [-(2**63)] * 5 + [1]
    assert np.isnan(probs).all(axis=1).tolist() == [True] * 5 + [False]

    inputs = {"obs": np.zeros((20_000, 2), np.float32), "mask": np.tile([True, False, True], (20_000, 1))}
    probs, actions = session.run(None, inputs)
    assert 0.1 < probs[0, 0] < 0.9
    wanted = probs[0] == probs[0].max() if greedy else probs[0]
    assert np.bincount(actions, minlength=3) / len(actions) == pytest.approx(wanted * 1.0, abs=0.025)


def test_a_table_names_no_action_where_the_policy_is_meant_to_draw_one():
    env = Gridworld(2)
    text = table_of(enumerate_model(env), Linear(env.spaces))[0].decode("utf-8-sig")
    assert {row["action"] for row in csv.DictReader(text.splitlines())} == {"at random"}


def test_names_stay_text(cli):
    Path("m.csv").write_text(
        "state,action,next_state,probability,reward\n007,=1+1,usé,1,0\nusé,go,1-2,1,0\n1-2,go,007,1,1",
        "utf-8",
    )
    cli("solve", "env=table", "env.path=m.csv", "out=run")
    cli("export", "checkpoint=run", "format=csv", "out=out")
    rows = [(row["state"], row["action"]) for row in table_in("out")]
    assert rows == [("'007", "'=1+1"), ("usé", "go"), ("'1-2", "go")]
    assert [as_text(name)[0] == "'" for name in ("SEPT2", "TRUE", "1e5", "@x", "12", "marsh")] == [
        1,
        1,
        1,
        1,
        0,
        0,
    ]
