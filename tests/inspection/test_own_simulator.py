"""A user's simulator, in the user's own folder."""

import sys
from pathlib import Path

import pytest
from helpers import ROOT, summary_of

pytestmark = pytest.mark.usefixtures("no_plots")

EXAMPLE = (ROOT / "examples" / "maintenance_events.py").read_text()
OWN = "env._target_=envs.maintenance.Machine"


@pytest.fixture
def own(monkeypatch):
    """Put a simulator in a folder named like one of pgtrain's."""
    monkeypatch.setattr(sys, "path", [item for item in sys.path if Path(item or ".").resolve() != ROOT])

    def write(old="", new=""):
        assert old in EXAMPLE
        Path("envs").mkdir()
        Path("envs/__init__.py").touch()
        Path("envs/maintenance.py").write_text("import random\n" + EXAMPLE.replace(old, new))

    yield write
    for name in ("envs", "envs.maintenance"):
        sys.modules.pop(name, None)


def test_from_check_to_a_trained_policy(own, cli, refusal):
    own()
    assert "compiled code" in cli("check", OWN).out
    cli(
        "train",
        OWN,
        "env.repair_cost=20",
        "policy=table",
        "algo=discounted",
        "steps=2e6",
        "logger=csv",
        "log_points=2",
        "out=run",
    )
    summary = summary_of("run")
    assert summary["engine"] == "compiled"
    assert summary["gap"] < 0.01 * summary["optimum"]
    assert "will not import unasked" in refusal("evaluate", "checkpoint=run")
    cli("evaluate", "checkpoint=run", OWN, "out=again")
    assert summary_of("again")["objective"] == summary["objective"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("= 1 - self.wear_chance", "= -self.wear_chance", "none below zero"),
        ("weights[STAYS] = 1 - self.wear_chance", "weights[WEARS] = 0", "one above"),
        ("return earned,", "return earned * float('nan'),", "the reward is nan"),
        ("mask[0, RUN] = state[0] < self.levels", "mask[0, :] = state[0] < 2", "no action is feasible"),
        ("return earned,", "return earned + state[state[0]],", "apply raised IndexError"),
        ("return earned,", "return earned + random.random(),", "same random numbers gave two results"),
        ("return state[0] == 0", "return state[0] == 99", "regeneration state is never reached"),
        ("state[0] += event", "((0,) * 7)[state[0]]; state[0] += event", "state [7], under action [0]"),
        ("+= event == WEARS", "+= event / 2", "0.5 would lose its fraction"),
        ("return earned,", "self.runs = 1; return earned,", "changes self.runs"),
        ("return earned,", "return earned, 1.0,", "Return (reward, ended)"),
        ("mask[0, RUN] = state[0] < self.levels", "return [True, True]", "restrict returned a value"),
        ("events = 2", "events = 2; horizon = 9", "episodic = True"),
        ("start = (0,)", "", "give Machine the attribute start"),
    ],
)
def test_check_names_the_mistake(own, refusal, old, new, words):
    own(old, new)
    assert words in refusal("check", OWN, "steps=500")


def test_what_would_depart_from_python_runs_as_python(own, cli):
    own("return earned,", "return earned + len(self.start * 2),")
    Path("envs/maintenance.py").write_text(Path("envs/maintenance.py").read_text().replace("(0,)", "[0]"))
    printed = cli("check", OWN, "steps=100").out
    assert "plain Python" in printed
    assert "cannot repeat" in printed


def test_training_refuses_a_bad_index_or_argument_at_once(own, refusal):
    own("return earned,", "return earned + state[state[0]],")
    assert "apply raised IndexError" in refusal("train", OWN)
    assert "env.repair_cost is 'abc'" in refusal("train", OWN, "env.repair_cost=abc")


def test_what_numba_cannot_compile_runs_with_one_line(own, cli):
    own(
        "return earned,",
        "return earned * {'scale': 1, 'unit': 'euro'}['scale'] + 0 * len(__import__('os').sep),",
    )
    printed = cli(
        "train", OWN, "steps=2000", "logger=csv", "log_points=1", "trainer.enable_progress_bar=false"
    )
    assert printed.err.count("\n") == 1
    assert "runs as plain Python, hundreds of times slower" in printed.err
