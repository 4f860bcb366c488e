"""Users' names stay text, and an export loses nothing."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from helpers import compose, summary_of
from matplotlib.text import Text

from pgtrain.cli.escaping import quoted
from pgtrain.core.names import for_a_plot
from pgtrain.reports import plots, policy_picture
from pgtrain.spaces import Spaces

TABLE = "state,action,next_state,probability,reward\na,$x_$,a,1,{}\na,[/y],a,1,1\n"
EXACT = ("logger=csv", "env=table", "algo.max_updates=2", "log_points=1")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("s${seed}", "s3"),
        ("'s${env.capacity} b'", "s10 b"),
        ("${oc.env:WANDB_MODE}/a", "offline/a"),
        (r"a\${seed}", "a${seed}"),
        (quoted(r"\${seed}'"), r"\${seed}'"),
    ],
)
def test_a_path_is_interpolated_unless_that_is_escaped(typed, meant):
    assert compose("train", ["seed=3", f"out={typed}"])["out"] == meant


def test_names_and_inputs_that_look_like_interpolations():
    Path("${seed}.csv").touch()
    config = compose("train", ["env=table", "env.path=${seed}.csv", r"logger.name='a\${x}-${seed}'"])
    assert (config["env"]["path"], config["logger"]["name"]) == ("${seed}.csv", "a${x}-0")


def test_odd_names_pass_through_training_resuming_and_comparing(cli, no_plots):
    names = "cost_$5_to_$10.csv", "${x}\x1b[31m[bold].csv"
    for number, name in enumerate(names):
        Path(name).write_text(TABLE.format(2))
        cli("train", *EXACT, f"env.path={name}", rf"out=\${{y}}/{number}")
    cli("train", "resume=${y}/1", "algo.max_updates=3")
    assert yaml.safe_load(Path("${y}/1/config.yaml").read_bytes())["env"]["path"] == names[1]
    printed = cli("compare", "${y}", "out=table").out
    assert (names[0] in printed, r"${x}\x1b[31m[bold].csv" in printed, "\x1b" in printed) == (
        True,
        True,
        False,
    )
    assert all(name in row["group"] for name, row in zip(names, summary_of("table")["groups"], strict=True))


def test_an_error_holds_no_control_character(refusal):
    assert r"a\x1b[2J\nb" in refusal("evaluate", "checkpoint=a\x1b[2J\nb")


@pytest.mark.parametrize("name", ["$5_to_$10", r"\$x^$", "a$"])
def test_a_plot_shows_a_name_as_typed(name):
    assert Text()._preprocess_math(for_a_plot(name)) == (name, False)


def test_an_export_joins_a_folder_and_keeps_what_was_there(cli):
    for name, reward in (("run", 2), ("other", 0)):
        Path("m.csv").write_text(TABLE.format(reward))
        cli("solve", "env=table", "env.path=m.csv", f"out={name}")
    shutil.copytree("run", "before")
    for _ in range(2):
        cli("export", "checkpoint=run", "format=csv", "out=run")
    first = Path("run/policy.csv").read_bytes()
    assert not list(Path("run").glob("earlier_*"))
    assert "earlier_policy.csv" in cli("export", "checkpoint=other", "format=csv", "out=run").out
    assert Path("run/earlier_policy.csv").read_bytes() == first != Path("run/policy.csv").read_bytes()
    assert all(file.read_bytes() == Path("run", file.name).read_bytes() for file in Path("before").iterdir())


@pytest.mark.pictures
def test_the_policys_picture_takes_any_names():
    mdp = SimpleNamespace(
        observes_state=True,
        observation_names=("$a_$", "b\x1b"),
        spaces=Spaces(2, 2),
        env=SimpleNamespace(action_names=["$^$", "_"]),
    )
    figure, (panel,) = plots.panels(1)
    policy_picture.draw(panel, mdp, np.eye(2), np.array([[0], [1]]), 0)
    plots.save(figure, Path("picture.png"))
    assert (panel.get_xlabel(), panel.get_ylabel()) == (r"\$a_\$", r"b\x1b")
