"""Table models, from clean files and from files as people really save them."""

from pathlib import Path

import mdptoolbox.example
import mdptoolbox.mdp
import numpy as np
import pytest
from helpers import summary_of
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.tables import TableModel
from pgtrain.tables.cells import parse

pytestmark = pytest.mark.usefixtures("no_plots")

CLEAN = """state,action,next_state,probability,reward
neuf,run,neuf,0.75,1250.5
neuf,run,usé,0.25,1250.5
usé,run,usé,1,100
usé,mend,neuf,0.5,-2
usé,mend,usé,0.5,-2
"""
BEST = (2 * 1250.5 - 2) / 3


def read(text, encoding="utf-8", **options):
    Path("model.csv").write_bytes(text.encode(encoding))
    return TableModel("model.csv", **options)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"), "cp1252"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n\r\n"), "utf-16"),
        (
            "Wear, by week\n,,,,\n" + CLEAN.replace("next_state", " Next State ").replace("state", "STATE"),
            "utf-8",
        ),
        ("\n".join(",".join([*line.split(",")[::-1], ""]) for line in CLEAN.splitlines()), "utf-8"),
        (CLEAN.replace("0.75", "75%").replace("0.25", "1/4").replace("1250.5", '"$1,250.50"'), "utf-8"),
        (CLEAN.replace("usé", "use\N{COMBINING ACUTE ACCENT}", 1), "utf-8"),
        (CLEAN.replace("-2", "(2)"), "utf-8"),
        ("→ → →\n" + CLEAN.replace("-2", "−2"), "utf-8"),
    ],
)
def test_every_way_of_saving_gives_the_same_model(text, encoding):
    env = read(text, encoding)
    assert (env.state_names, env.action_names) == (["neuf", "usé"], ["run", "mend"])
    assert Evaluator(env).optimum() == pytest.approx(BEST, rel=1e-12)


def test_another_code_page_is_flagged_and_can_be_named(caplog):
    text = CLEAN.replace("usé", "износ")
    assert Evaluator(read(text, "cp1251")).optimum() == pytest.approx(BEST)
    assert "read as Western European" in caplog.text
    assert TableModel("model.csv", encoding="cp1251").state_names == ["neuf", "износ"]


def test_thirds_are_rescaled_and_a_state_with_no_rows_is_terminal():
    rows = "".join(f"0,0,{target},0.333,{3 * target}\n" for target in range(3))
    env = read(CLEAN.splitlines()[0] + "\n" + rows)
    assert env.episodic
    assert Evaluator(env).optimum() == pytest.approx(3 / (1 - 1 / 3))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.25", "0.24", r"row 2 \(state neuf, action run\): probabilities sum to 0.99"),
        ("0.25", "25", r"row 3 \(state neuf, action run\): probability is 25"),
        ("1,100", "1,lots", r"row 4 \(state usé, action run\): reward 'lots' is not a number"),
        ("1,100", "1,", "row 4 .*reward is empty"),
        ("1,100", "1,100,5", "row 4, has more cells"),
        ("mend,neuf", "mend,Neuf", "row 5 .*is Neuf the state neuf"),
        ("mend,neuf", "mend,nef", "row 5 .*is nef the state neuf"),
        ("probability", "odds", "no header with probability"),
    ],
)
def test_a_fault_is_named_with_its_row(old, new, message):
    with pytest.raises(pgtrain.InputError, match=message):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize("cell", ["1 1/2", "1 2", "10²", "1,2.5", "1.2.3,4", "1_0", "12,34,567.5"])
def test_a_malformed_number_is_not_read_as_another(cell):
    with pytest.raises(ValueError, match="not a number"):
        parse(cell, ".")


@pytest.mark.parametrize(
    "cell", ["-1 250,5 €", "−1'250.50", "($1,250.5)", "1.250,5-", "－１２５０．５", "-125050 %"]
)
def test_numbers_as_people_write_them(cell):
    assert parse(cell, None)[0] == -1250.5


def test_a_number_that_could_be_read_two_ways_follows_its_file_or_is_refused():
    assert [parse("1.250", mark)[0] for mark in ".,"] == [1.25, 1250]
    with pytest.raises(pgtrain.InputError, match="could be a decimal or thousands"):
        read("state;action;next_state;probability;reward\na;b;a;1;1.250")


def test_arrays_agree_with_pymdptoolbox():
    chances, rewards = mdptoolbox.example.forest(5)
    solver = mdptoolbox.mdp.PolicyIteration(chances, rewards, 0.9)
    solver.run()
    start = np.array([0.1, 0, 0.2, 0.3, 0.4])
    np.savez("forest.npz", P=chances, R=rewards, start=start)
    evaluator = Evaluator(env := TableModel("forest.npz", 0.9))
    assert evaluator.optimum() == pytest.approx(start @ solver.V)
    policy = Linear(env.spaces)
    simulated = Evaluator(env, steps=1e6, max_states=0).score(policy)
    assert abs(simulated.value - evaluator.score(policy).value) < 1.7 * simulated.ci95 < 0.2

    chances[1, 3, 0] = 0.5
    np.savez("forest.npz", P=chances, R=rewards)
    with pytest.raises(pgtrain.InputError, match=r"state 3, action 1, sums to 0\.5"):
        TableModel("forest.npz")


def test_the_commands_and_a_checkpoint_that_outlives_its_file(cli, refusal):
    path = Path("my é=1.csv")
    path.write_text(CLEAN, encoding="utf-8")
    table = "env=table", f"env.path={path}"
    cli("train", *table, "logger=csv", "log_points=2", "out=run")
    assert summary_of("run")["objective"] == pytest.approx(BEST, rel=2e-3)
    cli("plan", *table, "state=1", "horizon=4", "out=plan")
    assert summary_of("plan")["action"] == 1
    path.write_text(CLEAN.replace("neuf", "new"), encoding="utf-8")
    cli("evaluate", "checkpoint=run", "out=again")
    assert summary_of("again")["objective"] == summary_of("run")["objective"]
    assert "other names" in refusal("evaluate", "checkpoint=run", f"env.path={path}")
