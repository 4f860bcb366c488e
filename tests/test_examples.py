"""Each script in examples/ runs, and prints the right thing."""

import runpy
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.fixture
def example(capfd, monkeypatch):
    def run(name):
        monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT / "examples")])
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        return dict(line.split(" ", 1) for line in capfd.readouterr().out.splitlines())

    return run


def test_own_module(example):
    printed = example("own_module")
    assert (float(printed["revenue"]) > 8.0, printed["action"]) == (True, "1")


@pytest.mark.slow
def test_from_gymnasium(example):
    assert float(example("from_gymnasium")["return"]) > 100


def test_to_gymnasium(example):
    assert float(example("to_gymnasium")["revenue"]) == pytest.approx(9.6, rel=0.05)


def test_from_table(example):
    assert float(example("from_table")["cost"]) == pytest.approx(4 / 11)  # Ten sound years, then a patch.


@pytest.mark.slow
def test_take_away(example):
    printed = example("take_away")
    assert printed["table"] == printed["graph"] == " ".join(["run"] * 3 + ["repair"] * 6)
