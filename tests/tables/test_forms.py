"""The forms that tables come in, and what is said about them."""

import csv
import random
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import summary_of
from scipy import io, sparse

from pgtrain import InputError
from pgtrain.export.decision_table import as_text
from pgtrain.reports.evaluation import Evaluator
from pgtrain.tables import TableModel

HEAD = "state,action,next_state,probability,reward"
GOAL = "a,up,b,1,3 a,down,c,1,1 b,up,end,1,2 c,up,end,1,9 end,up,end,1,0"
COUNTDOWN = "3,sell,2,1,10 2,sell,1,1,10 1,sell,0,1,10"


def table(rows, head=HEAD, **options):
    Path("m.csv").write_text("\n".join([head, *rows.split()]), encoding="utf-8")
    return TableModel("m.csv", **options)


@pytest.mark.parametrize(
    ("head", "rows", "options", "optimum", "said"),
    [
        (HEAD, GOAL, {"discount": 1}, 10, "episodes end there"),
        (HEAD, GOAL, {"objective": "total"}, 10, "episodes end there"),
        (HEAD, GOAL, {}, 0, "env.objective=total"),
        (HEAD, COUNTDOWN, {"start": 3}, 30, "no rows for 0"),
        (HEAD + ",done", "a,go,a,0.5,1,False a,go,b,0.5,1,True b,go,b,1,0,True", {}, 2, ""),
        (HEAD + ",duration", "a,go,a,0.5,1,10 a,go,b,0.5,1,10 b,go,a,1,2,1", {}, 4 / 21, ""),
        (HEAD + ",cost", "a,go,a,1,1,7", {}, 1, "ignored the columns cost"),
        (HEAD, "#a,old,a,1,100 a,go,a,1,1", {}, 1, "#a is a state"),
        (HEAD, "a,go,a,0.333,3 a,go,a,0.666,3", {}, 3, "rescaled"),
        (HEAD, "a,go,a,1,$- a,no,a,1,-inf", {}, 0, "infeasible"),
        ("from,action,to,prob,cost", "a,go,a,1,1 a,stay,a,1,2", {}, -1, "minimised"),
        ("state,action,next_state,Probability (%),Reward ($)", "a,go,a,100,2", {}, 2, ""),
        ("state,action,a,b,reward", "a,go,0.5,0.5,1 b,go,1,0,2", {}, 4 / 3, ""),
    ],
)
def test_the_optimum_and_what_is_said(head, rows, options, optimum, said, caplog):
    assert Evaluator(table(rows, head, **options)).optimum() == pytest.approx(optimum)
    assert said in caplog.text


@pytest.mark.parametrize(
    ("head", "rows", "options", "message"),
    [
        (HEAD + ",note", 'a,wait,a,1,1,"agreed a,sell,a,1,50,better', {}, "row 2: .*quotes"),
        (HEAD, "a,go,a,0.99,1 a,go,b,0.01,-9 a,go,b,0.01,-9 b,go,a,1,0", {}, "row 4 .*repeats row 3"),
        (HEAD, COUNTDOWN, {"start": 7}, "env.start is 7"),
        (HEAD, COUNTDOWN, {"objective": "average"}, "no end"),
        (HEAD, "a,go,a,1,1", {"objective": "total"}, "needs an end"),
    ],
)
def test_refusals(head, rows, options, message):
    with pytest.raises(InputError, match=message):
        table(rows, head, **options)


def test_a_copy_keeps_its_start():
    env = replace(table("30,go,20,1,1 20,go,10,1,1", start=30), discount=0.5)
    assert env.name_states(env.start[None]) == ["30"]


@pytest.mark.usefixtures("no_plots")
def test_names_go_in_and_come_out_as_typed(cli):
    env = table('"0,0",go,"0,1",1,1 "0,1",go,"0,0",1,2')
    assert [*map(as_text, env.state_names)] == ["'0,0", "'0,1"]
    table("1,1,2,1,1 1,2,3,1,5 2,1,3,1,10 2,2,1,1,0 3,1,1,1,100")
    cli("plan", "env=table", "env.path=m.csv", "state=1", "horizon=1", "out=plan")
    assert summary_of("plan")["action_name"] == "2"


@pytest.mark.parametrize(
    ("last", "rewards", "optimum"),
    [(1, [[5, 10], [-1, -np.inf]], -60 / 7), (0, [[5, 10], [-1, 0]], -60 / 7), (1, [1, 0], 1 / 0.525)],
)
def test_the_conventions_of_toolboxes(last, rewards, optimum):
    np.savez("m.npz", P=[[[0.5, 0.5], [0, 1]], [[0, 1], [0, last]]], R=rewards)
    assert Evaluator(TableModel("m.npz", 0.95)).optimum() == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(5))
def test_every_form_reads_back_the_same(seed):
    rng = np.random.default_rng(seed)
    chances, rewards = rng.dirichlet(np.ones(3), (2, 3)), rng.normal(0, 9, (3, 2)).round(3)
    long = [[s, a, t, chances[a, s, t], rewards[s, a]] for s, a, t in np.ndindex(3, 2, 3)]
    wide = [[s, a, *chances[a, s], rewards[s, a]] for s, a in np.ndindex(3, 2)]
    for name, rows in (
        ("long", [HEAD.split(","), *long]),
        ("wide", [["state", "action", 0, 1, 2, "reward"], *wide]),
    ):
        with Path(f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(f"{name}.xlsx")
    np.savez("m.npz", P=chances, R=rewards)
    io.savemat("dense.mat", {"P": np.moveaxis(chances, 0, 2), "R": rewards})
    cells = np.empty(2, object)
    cells[0], cells[1] = map(sparse.csc_array, chances)
    io.savemat("sparse.mat", {"P": cells, "R": rewards})
    for name in ("long.csv", "wide.csv", "long.xlsx", "wide.xlsx", "m.npz", "dense.mat", "sparse.mat"):
        env = TableModel(name)
        assert np.c_[env.target, env.chance, env.reward] == pytest.approx(np.array(long)[:, 2:]), name


def test_any_text_gives_a_model_or_a_refusal():
    rng, models = random.Random(0), 0
    for _ in range(500):
        text = list(HEAD + ",done,duration\na,go,a,0.5,1,0,2\na,go,b,0.5,1,1,2\nb,go,a,1,2,0,1\n")
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice([*'",;\n\r\0 -%.09é', "", "inf", "e999"])
        Path("m.csv").write_text("".join(text), encoding="utf-8")
        with suppress(InputError):
            contents = TableModel("m.csv", 0.5).contents
            assert np.bincount(contents["pair"], contents["chance"])[contents["pair"]] == pytest.approx(1)
            models += 1
    assert 10 < models < 490
