"""The forms that tables come in, and what is said about them."""

import csv
import random
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import summary_of
from scipy import io, sparse

from pgtrain import InputError
from pgtrain.core.names import as_text
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.tables import TableModel, cells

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
        (HEAD, GOAL, {"objective": "total"}, 10, ""),
        (HEAD, GOAL, {}, 10, "episodes end there"),
        (HEAD, "a,go,a,0.5,3 a,go,end,0.5,3 end,go,end,1,0", {}, 6, "episodes end there"),
        (HEAD, "a,go,a,1,3 a,quit,end,1,9 end,go,end,1,0", {}, 3, "a policy can avoid it"),
        (HEAD, "old,keep,old,0.5,1 old,keep,sold,0.5,1", {}, 2, "no rows for sold"),
        (HEAD, "a,go,a,1,1 #a,go,#REF!,1,9", {}, 1, "row 3, as a comment"),
        (HEAD, COUNTDOWN, {"start": 3}, 30, "no rows for 0"),
        (HEAD + ",done", "a,go,a,0.5,1,False a,go,b,0.5,1,True b,go,b,1,0,True", {}, 2, ""),
        (HEAD + ",duration", "a,go,a,0.5,1,10 a,go,b,0.5,1,10 b,go,a,1,2,1", {}, 4 / 21, ""),
        (HEAD + ",duration", "a,go,b,1,3,0 b,go,a,1,1,2", {}, 2, ""),
        (HEAD + ",duration", "a,go,b,1,3,soon b,go,end,1,1,", {}, 4, "durations play no part"),
        ("state,action,to,p,Cost per step,duration", "a,go,a,1,3,10", {}, -0.3, ""),
        ("state;action;to;p;Reward (EUR, net)", "a;go;a;1;3,5", {}, 3.5, ""),
        ("state,action,a,b,reward,done", "a,go,0,1,1,0 b,go,1,0,2,1", {}, 3, ""),
        ("state,action,a,b,reward,done", "a,go,0,1,1,FALSE b,go,1,0,2,TRUE", {}, 3, ""),
        ("state,action,a,done,reward", "a,go,0.99,0.01,1", {}, 100, "no rows for done"),
        ("state,action,a,b,reward,visits", "a,go,0,1,1,12 b,go,1,0,2,7", {}, 1.5, "columns visits"),
        ("state,action,S,R,cost", "S,go,0,1,100 R,go,1,0,50", {}, -75, "minimised"),
        (HEAD, "a,stop,end,1,1e9 a,go,a,0.999999,0.001 a,go,end,1e-6,1e9", {}, 1e9 + 1e3, ""),
        (HEAD, "a,stop,end,1,1000 a,go,a,0.9999999999,2e-7 a,go,end,1e-10,0", {}, 2000, ""),
        (HEAD, "a,x,a,0.99999999999,1 a,x,b,1e-11,0 b,x,b,1,-5 a,y,a,1,0.5", {}, 0.5, ""),
        (HEAD + ",cost", "a,go,a,1,1,7", {}, 1, "ignored the columns cost"),
        (HEAD, "#a,old,a,1,100 a,go,a,1,1", {}, 1, "ignored row 2, as a comment"),
        (HEAD, "a,go,a,1,1 #see,a,b,c,d,e,f #note", {}, 1, "ignored row 3, 4, as a comment"),
        (HEAD, "#1,go,#2,1,7 #2,go,end,1,1", {}, 8, "#1, #2 is read as a name"),
        (HEAD + ",duration", "a,go,end,1,3,10", {}, 3, "durations play no part"),
        (HEAD, "a,go,a,0.333,2 a,go,a,0.333,3 a,go,a,0.333,4", {}, 3, "rescaled"),
        (HEAD, "a,go,a,1,$- a,no,a,1,-inf", {}, 0, "infeasible"),
        ("from,action,to,prob,cost", "a,go,a,1,1 a,stay,a,1,2", {}, -1, "minimised"),
        ("state,action,next_state,Probability (%),Reward ($)", "a,go,a,100,2", {}, 2, ""),
        ("state,action,next_state,Probability (%),reward_usd", "a,go,a,0.5,2 a,go,a,0.5,4", {}, 3, ""),
        ('state,action,next_state,probability,reward,"note, if any"', "a,go,a,1,2,x", {}, 2, "note, if any"),
        ("state,action,s1,s2,done,reward", "s1,go,0,1,,1 s2,go,,0.5,0.5,2", {}, 5, "no rows for done"),
        ("State,Action,A,P(b),Reward,Note", "a,go,0.5,0.5,1,ok b,go,1,0,2,", {}, 4 / 3, "columns Note"),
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
        (HEAD, "a,go,a,0.33,1 a,go,b,0.66,1 a,go,c,0.01,9 a,go,c,0.01,9", {}, "row 5 .*repeats row 4"),
        ("state,action,next_state,reward", "a,go,a,1", {}, "no header with probability"),
        ("state,action,to,p,Cost (hourly),duration", "a,go,a,1,3,10", {}, "names a rate"),
        ("state,action,to,p,cost_per_hour,duration", "a,go,a,1,3,10", {}, "names a rate"),
        ("state,action,to,p,revenue,cost", "a,go,a,1,3,2", {}, "revenue and cost"),
        (HEAD + ",note", 'a,wait,a,1,1,"agreed a,sell,a,1,50,better"', {}, "row 2: .*takes in other rows"),
        (HEAD, "good,run,good,1,1 Good,sell,good,1,5", {}, "row 3 .*nothing leads to Good"),
        (HEAD, "good,run,good,0.9,1 good,run,godo,0.1,1", {}, "is godo the state good"),
        (HEAD, "a,go,a,0.5,1 a,go,NaN,0.5,1", {}, "row 3 .*missing value"),
        (HEAD, COUNTDOWN, {"objective": "discounted"}, "give an env.discount"),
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
    assert (summary_of("plan")["action_name"], summary_of("plan")["start"]) == ("2", "state 1")
    cli("plan", "env=table", "env.path=m.csv", "state=[1]", "horizon=1", "out=by_number")
    assert summary_of("by_number")["start"] == "state 2"


@pytest.mark.parametrize(("typed", "name"), [("[0,1]", "(0, 1)"), ("1.50", "1.50"), ("007", "007")])
def test_a_start_is_found_by_its_name_and_is_saved(cli, typed, name):
    Path("m.csv").write_text(f'{HEAD}\na,go,end,1,1\n"{name}",go,a,1,5')
    cli("solve", "env=table", "env.path=m.csv", f"env.start={typed}", "out=run")
    cli("evaluate", "checkpoint=run", "env.path=m.csv", "out=again")
    assert [summary_of(out)["objective"] for out in ("run", "again")] == [6, 6]
    assert summary_of("again")["start"] == f"state {name}"


@pytest.mark.parametrize(("keys", "optimum"), [(["env.objective=average"], 0), ([], 10)])
def test_a_run_keeps_its_objective_when_its_file_is_read_again(cli, keys, optimum, caplog):
    table(GOAL)
    cli("solve", "env=table", "env.path=m.csv", *keys, "out=run")
    cli("evaluate", "checkpoint=run", "env.path=m.csv", "out=again")
    assert summary_of("again")["objective"] == optimum
    assert "changed" not in caplog.text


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
    listed = np.empty(2, object)
    listed[0], listed[1] = map(sparse.csc_array, chances)
    io.savemat("sparse.mat", {"P": listed, "R": rewards})
    kinds = sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.coo_matrix, sparse.csr_array
    matrices = [*map(kinds[seed], chances)]
    np.savez("sparse.npz", P=matrices, R=rewards)
    models = {path.name: TableModel(path) for path in Path().iterdir() if path.is_file()}
    models["in memory"] = TableModel.of([*map(sparse.lil_array, chances)], rewards)
    assert len(models) == 9
    for name, env in models.items():
        assert np.c_[env.target, env.chance, env.reward] == pytest.approx(np.array(long)[:, 2:]), name


def test_nothing_in_a_pickle_is_run():
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("sprung").absolute(),)

    np.savez("m.npz", P=np.array([Trap()], object), R=[0])
    with pytest.raises(InputError, match="Cannot read"):
        TableModel("m.npz")
    assert not Path("sprung").exists()


@pytest.mark.parametrize("name", ["m.npz", "m.xlsx"])
def test_any_damage_inside_an_archive_gives_a_model_or_a_refusal(name):
    np.savez("m.npz", P=[sparse.csr_array(np.ones((2, 2)) / 2)] * 2, R=np.ones((2, 2)), start=[0, 1])
    book, rng, outcomes = openpyxl.Workbook(), random.Random(0), set()
    for row in HEAD.split(","), ["a", "go", "a", 1, 2]:
        book.active.append(row)
    book.save("m.xlsx")
    with zipfile.ZipFile(name) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    for _ in range(150):
        with zipfile.ZipFile(name, "w") as archive:
            chosen = rng.choice([member for member in members if "sheet1" in member or ".npy" in member])
            for member, data in members.items():
                at = rng.randrange(len(data))
                archive.writestr(member, data[:at] + b"7" + data[at + 1 :] if member == chosen else data)
        try:
            outcomes.add(type(TableModel(name)))
        except InputError:
            outcomes.add(InputError)
    assert outcomes == {TableModel, InputError}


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


def test_a_column_read_at_once_is_read_as_its_cells_are():
    rng, taken = random.Random(0), 0
    for _ in range(3000):
        column = ["".join(rng.choices("0011259.,e-\n", k=rng.randint(1, 6))) for _ in range(2)]
        mark = cells.decimal_mark(column, rng.choice(",;"))
        if found := cells.parse_all(column, mark):
            assert [*zip(*found, strict=True)] == [cells.parse(cell, mark) for cell in column]
            taken += 1
    assert taken > 200


def test_a_start_that_two_names_could_mean_must_be_quoted(cli, refusal):
    table("1.1,x,1.10,1,1 1.10,x,Zürich,1,5 Zürich,x,Zürich,1,0")
    solve = "solve", "env=table", "env.path=m.csv", "env.objective=total"
    assert "could be 1.1 or 1.10" in refusal(*solve, "env.start=1.10")
    cli(*solve, "env.start='1.10'", "out=quoted")
    cli(*solve, "env.start=Zürich", "out=town")
    assert (summary_of("quoted")["optimum"], summary_of("town")["optimum"]) == (5, 0)


def test_another_start_is_no_edit_of_the_file(cli):
    table("a,x,b,1,10 b,x,end,1,1")
    cli("solve", "env=table", "env.path=m.csv", "env.start=b", "out=run")
    for start in ("a", "null"):
        printed = cli("evaluate", "checkpoint=run", f"env.start={start}")
        assert printed.out.split()[1] == "11"
        assert "m.csv changed" not in printed.err


def test_a_workbook_keeps_a_name_with_three_decimals():
    book = openpyxl.Workbook()
    for row in (HEAD.split(","), [2.125, "go", 2.125, 1, 1.234]):
        book.active.append(row)
    book.save("m.xlsx")
    model = TableModel("m.xlsx")
    assert (model.state_names, model.reward.tolist()) == (["2.125"], [1.234])
