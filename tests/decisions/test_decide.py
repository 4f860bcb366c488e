"""`pgtrain decide`, on checkpoints of policies with random weights. One test trains."""

import csv
import datetime
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import torch
from helpers import ROOT, shaken
from named_models import Crew
from pgtrain.models.mlp import MLP
from pgtrain.models.shared import Shared

import pgtrain
from pgtrain.actions import Amount, Choice, Split
from pgtrain.decisions import acting
from pgtrain.decisions.ranges import measured_record
from pgtrain.policies.wrapping import as_policy
from pgtrain.simulators.mdp import describe
from pgtrain.storage import checkpoint


class Shelf(pgtrain.BatchEnv):
    start = {"stock": 5.0, "due": torch.zeros(2), "day": 0, "mean": 5.0, "mood": 0.0}
    actions, hidden = {"order": Amount(0, 12)}, ("mood",)

    def scenarios(self):
        return {"train": {"mean": np.resize(np.linspace(2, 10, 200), 250)}, "test": {"mean": [50.0]}}

    def step(self, state, action):
        left = (state["stock"] - 2 * state["mean"] * torch.rand_like(state["stock"])).clamp(0, 20)
        due = torch.stack([state["due"][:, 1], action["order"]], 1)
        return (
            state | {"stock": left + state["due"][:, 0], "due": due, "day": state["day"] + 1},
            -left,
            1,
            False,
        )


@dataclass
class Stores(pgtrain.BatchEnv):
    entities, actions = ("stock", "mean"), {"truck": Choice(2), "ship": Split("depot", whole=True)}

    def __post_init__(self):
        self.mean, self.start = torch.tensor([2.0, 4.0, 6.0]), {"depot": 12, "stock": torch.zeros(3)}

    def step(self, state, action):
        stock = (state["stock"] + action["ship"] - self.mean).clamp(0, 20)
        return {"depot": torch.randint_like(state["depot"], 20), "stock": stock}, -stock, 1, False


class Cover(Stores):
    def observe(self, state):
        return {"stock": state["stock"] / self.mean}


class Gate(pgtrain.BatchEnv):
    start, hidden, actions = {"level": 0, "jammed": False}, ("jammed",), {"open": Choice(2)}

    def restrict(self, state, mask):
        mask["open"][:, 1] = ~state["jammed"]

    def step(self, state, action):
        return state | {"jammed": torch.rand(len(state["level"])) < 0.5}, 1.0 * action["open"], 1, False


class Desk(pgtrain.Simulation):
    choices, state_names, action_names = 2, ("waiting",), ("rest", "serve")

    def run(self, agent, rng):
        waiting = 0
        while True:
            works = agent.decide([waiting], mask=[waiting < 3, waiting > 0])
            waiting += (rng.random() < 0.5) - works
            agent.earn(-waiting)


class Offer(pgtrain.Env):
    """Take an offer of 0 to 3, or wait for the next. There are two."""

    start, choices, episodic, horizon = (0,), 2, True, 2
    state_names, action_names = ("offer",), ("wait", "take")

    def step(self, state, action, rng):
        paid = state[0] * action[0]
        state[0] = rng.integers(4)
        return paid, 1, action[0] == 1


def saved(env, greedy=True, record=True):
    mdp = describe(env)
    policy = shaken(as_policy((Shared if mdp.spaces.entities else MLP)(mdp.spaces), mdp.spaces), 0.1)
    policy.greedy = greedy
    seen = measured_record(mdp, policy, 0) if record else {}
    checkpoint.write(Path("a.ckpt"), checkpoint.contents(policy, env) | seen)
    return policy


def named(env):
    return f"env._target_={env.__module__}.{env.__name__}"


def arguments(text, *more):
    if text:
        Path("today.csv").write_text(text, encoding="utf-8")
    return "decide", "checkpoint=a.ckpt", "states=today.csv", *more


@pytest.fixture
def decide(cli):
    def run(text, *more):
        shutil.rmtree("out", ignore_errors=True)
        run.printed = cli(*arguments(text, "out=out", *more))
        with Path("out/decisions.csv").open(encoding="utf-8-sig", newline="") as file:
            titles, *rows = csv.reader(file)
        return dict(zip(titles, map(list, zip(*rows, strict=True)), strict=True))

    return run


def numbers(cells):
    return [*map(float, cells)]


SHELF = "sku,stock,due[0],due[1],day,mean\n"
SHELVES = {"stock": [3.5, 1], "due": [[1, 2], [4, 0]], "day": [7, 8], "mean": [2.5, 9]}


@pytest.mark.parametrize(
    "data",
    [
        f"{SHELF}é,3.5,1,2,7,2.5\n007,1,4,0,8,9\n".encode(),
        (
            "Week 7, north\n\nsku;Mean;Stock (cases);Due 0;due_1;DAY\n"
            "é;2,5;3,5;1;2;7\n;;\n007;9;1;4;0;8\nTotal;11,5;4,5;5;2;15"
        ).encode("cp1252"),
        "sku\t stock\tdue(0)\tdue.1\tday\tmean\r\né\t3.5\t1\t2\t7\t2.5\r\n007\t1\t4\t0\t8\t9".encode(
            "utf-16"
        ),
    ],
    ids=["plain", "European", "tabs"],
)
def test_every_way_of_saving_gives_the_policys_own_actions(data, decide):
    policy = saved(Shelf())
    Path("today.csv").write_bytes(data)
    found = decide(None)
    assert (list(found), found["sku"]) == (["sku", "order", "outside_training"], ["é", "007"])
    assert numbers(found["order"]) == pytest.approx(policy.act(SHELVES)["order"].tolist())


def test_a_workbook_is_read(decide):
    policy, book = saved(Shelf()), openpyxl.Workbook()
    for row in (
        ["Monday"],
        [],
        SHELF.strip().split(","),
        [1.125, 3.125, 1, 2, 7, 2.5],
        [datetime.date(2026, 3, 2), 1, 4, 0, 8, 9],
    ):
        book.active.append(row)
    book.save("today.xlsx")
    found, expected = decide(None, "states=today.xlsx"), policy.act(SHELVES | {"stock": [3.125, 1]})["order"]
    assert (found["sku"], numbers(found["order"])) == (
        ["1.125", "2026-03-02"],
        pytest.approx(expected.tolist()),
    )


def test_ids_are_kept_and_none_is_a_formula(decide):
    saved(Shelf())
    ids = ["007", "1-2", "1e5", "-3.5", "#4", "=cmd", "+1+1", "@x", "-2+3"]
    found = decide("=id,order," + SHELF[4:] + "".join(f"{name},4,1,1,1,1,5\n" for name in ids))
    assert found["'=id"] == [*ids[:5], *(f"'{name}" for name in ids[5:])]
    assert found["order (given)"] == ["4"] * len(ids)


def test_only_rows_outside_training_are_marked(decide):
    """The test split's mean is no part of training, and a count of days has no end."""
    saved(Shelf())
    rows = "a,4,3,3,900,2\nb,4,3,3,1,10\nc,4,3,3,1,11\nd,-1,3,99,1,5\n"
    ordinary, edge, large, two = decide(SHELF + rows)["outside_training"]
    assert (ordinary, edge, large) == ("", "", "mean above 10")
    assert [mark.split()[:2] for mark in two.split("; ")] == [["stock", "below"], ["due[1]", "above"]]
    assert "2 by " in decide.printed.out


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("sku,stock,due[1],due[2],day,mean\na,1,1,1,1,5", "today.csv has no column due[0]"),
        (SHELF + "a,1,1,1,1,5\n\nb,lots,1,1,1,5", "row 4: stock 'lots' is not a number"),
        (SHELF + "a,1,,1,1,5", "row 2: due[0] is empty"),
        (SHELF + "a,1,1,1,1.5,5", "row 2: day is 1.5: give a whole number"),
        (SHELF + "a,40,1,1,1,5\nb,92%,1,1,1,5", "row 3: stock is 92%: the other rows hold amounts"),
        (SHELF + "a,1e99,1,1,1,5", "row 2: stock is 1e99"),
        (SHELF + "a,1,1,1,1,#N/A", "row 2: mean is the spreadsheet error #N/A"),
        ("mean," + SHELF + "1,a,1,1,1,1,5", "the column mean appears twice"),
        (SHELF, "has no rows"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_nothing_is_written(text, said, refusal):
    saved(Shelf())
    assert said in refusal(*arguments(text, "out=out"))
    assert not Path("out").exists()


def test_earlier_decisions_are_not_overwritten(decide, refusal):
    saved(Shelf())
    decide(SHELF + "a,1,1,1,1,5")
    Path("out/config.yaml").unlink()
    assert "already holds decisions.csv" in refusal(*arguments(None, "out=out"))


def test_batches_do_not_change_the_actions_and_a_seed_fixes_a_sample(decide, monkeypatch):
    saved(Shelf(), greedy=False)
    first = numbers(decide(SHELF + "a,1,1,1,1,5\n" * 20)["order"])
    assert numbers(decide(None, "seed=1")["order"]) != first
    monkeypatch.setattr(acting, "SYSTEMS_AT_ONCE", 3)
    assert numbers(decide(None)["order"]) == pytest.approx(first, abs=1e-4)


def test_entities_come_by_row_or_side_by_side(decide):
    expected = saved(Stores()).act({"depot": 10, "stock": [0, 5, 9]})
    found = decide("store,depot,stock\na,10,0\nb,,5\nc,10,9")
    assert (numbers(found["ship"]), found["truck"]) == (
        expected["ship"].tolist(),
        [str(int(expected["truck"]))] * 3,
    )
    assert "mean as in the model" in decide.printed.out
    wide = decide("depot,stock 0,stock 1,stock 2\n10,0,5,9")
    assert ([wide[f"ship[{store}]"][0] for store in range(3)], wide["row"]) == (found["ship"], ["2"])


def test_a_sorted_file_needs_its_entity_arrays(decide, refusal):
    saved(Stores())
    expected = decide("store,depot,stock\nS8,10,0\nS9,10,9\nS10,10,5")["ship"]
    assert "store is not in order" in refusal(*arguments("store,depot,stock\nS8,10,0\nS10,10,5\nS9,10,9"))
    found = decide("store,depot,stock,mean\nS8,10,0,2\nS10,10,5,6\nS9,10,9,4")["ship"]
    assert found == [expected[0], expected[2], expected[1]]


def test_systems_of_other_sizes_are_told_apart(decide, refusal):
    policy = saved(Stores())
    text = "site,depot,stock,mean\nn,7,0,2\ns,9,1,3\nn,7,4,60\ns,9,2,4\ns,9,3,5\ns,9,0,6\n"
    found = decide(text, "group=Site")
    north = policy.act({"depot": 7, "stock": [0, 4], "mean": [2, 60]})["ship"].tolist()
    assert (numbers(found["ship"][0:3:2]), sum(numbers(found["ship"]))) == (north, 16)
    assert found["outside_training"] == ["", "", "mean above 6", "", "", ""]
    assert "row 3: depot is 9" in refusal(*arguments(text))
    assert "2 entities, and the model has 3: add the column mean" in refusal(
        *arguments("depot,stock\n1,1\n1,2")
    )


def test_observe_is_run_with_the_files_entity_arrays(decide, refusal):
    policy, text = saved(Cover()), "depot,stock,mean\n1000,6,3\n1000,40,2"
    assert "add env._target_=" in refusal(*arguments(text))
    expected = policy.act({"depot": 1000, "stock": [2, 20], "mean": [3, 2]})["ship"].tolist()
    assert numbers(decide(text, named(Cover))["ship"]) == expected


def test_restrict_is_run(decide):
    saved(Crew())
    assert decide("wear\n0\n2\n0", named(Crew))["repair"] == ["0", "1", "0"]
    assert decide("wear,loss\n0,3\n0,3\n0,3\n0,3\n1,1", named(Crew))["repair"] == ["0", "0", "0", "0", "1"]


def test_a_hidden_part_is_asked_for_only_if_restrict_reads_it(decide, refusal):
    saved(Gate(), greedy=False)
    assert "hidden part jammed" in refusal(*arguments("level\n0", named(Gate)))
    opened = decide("level,jammed\n" + "0,yes\n0,FALSE\n" * 30, named(Gate))["open"]
    assert (set(opened[::2]), set(opened[1::2])) == ({"0"}, {"0", "1"})


def test_a_simulations_masks_are_columns(decide, refusal):
    saved(Desk())
    assert "no column allowed[0], allowed[1]" in refusal(*arguments("waiting\n1"))
    found = decide("waiting,allowed 0,allowed 1\n0,1,0\n30,0,1")
    assert (found["action"], found["outside_training"]) == (["rest", "serve"], ["", "waiting above 3"])
    assert "row 2: no action is feasible" in refusal(*arguments("waiting,allowed 0,allowed 1\n0,0,0"))


def test_a_solved_finite_horizon_goes_by_the_step(cli, decide, refusal):
    cli("solve", named(Offer), "out=run")
    shutil.copy("run/last.ckpt", "a.ckpt")
    found = decide("offer,step\n1,0\n1,1\n3,0\n9,0")
    assert found["action"] == ["wait", "take", "take", ""]
    assert [mark[:24] for mark in found["outside_training"]] == ["", "", "", "offer above 3; no action"]
    assert "step is 2: give the steps taken so far, 0 to 1" in refusal(*arguments("offer,step\n1,2"))


def test_a_tables_states_go_by_name(cli, decide, refusal):
    Path("t.csv").write_text(
        "state,action,next_state,probability,reward\nnew,run,old,1,5\nold,renew,new,1,-2"
    )
    cli("solve", "env=table", "env.path=t.csv", "out=run")
    assert decide("state\nOld\nnew", "checkpoint=run")["action"] == ["renew", "run"]
    assert "row 2: state 'worn' is no state" in refusal(*arguments("state\nworn", "checkpoint=run"))


def test_a_run_with_no_record_is_measured_if_its_model_is_at_hand(decide):
    saved(Shelf(), record=False)
    assert decide(SHELF + "a,1,1,1,1,50")["outside_training"] == [""]
    assert "no row can be marked" in decide.printed.err
    assert decide(None, named(Shelf))["outside_training"][0].endswith("mean above 10")


def test_a_stored_run_of_a_built_in_model_decides(decide, refusal):
    run = f"checkpoint={ROOT / 'tests/storage/runs/546c628/truncated'}"
    header = "state_0,state_1,state_2,state_3\n"
    assert decide(header + "0,0,0,0\n10,0,0,0", run)["action"] == ["1", "0"]
    said = refusal(*arguments(header + "0,0,0,0\n0,0,0,99\n0,0,0,1", run))
    assert "row 3: [ 0,  0,  0, 99] is no state of Admission" in said


def test_training_records_what_it_saw(cli, decide, no_plots):
    keys = "env=gym", "env.id=CartPole-v1", "algo=ppo", "steps=2000", "evaluation.steps=200"
    cli("train", *keys, "logger=csv", "out=run")
    assert checkpoint.read("run/best.ckpt")["ranges"] == checkpoint.read("run")["ranges"]
    found = decide("obs_0,obs_1,obs_2,obs_3\n0,0.1,0.05,0\n0,0,3,0", "checkpoint=run")
    assert [mark[:11] for mark in found["outside_training"]] == ["", "obs_2 above"]
