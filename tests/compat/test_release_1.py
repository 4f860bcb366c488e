"""The two promises: programs written against release 1 keep working, and its stored runs open whole."""

import json
from importlib import import_module

import program
import pytest
import record
from helpers import rows_of, summary_of
from pgtrain.envs.admission import Admission
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain.estimators.traces.settings import Discounted

SURFACE, FIGURES = (json.loads((record.HERE / f"{name}.json").read_text()) for name in ("surface", "figures"))


def test_every_module_can_be_imported():
    assert [import_module(name).__name__ for name in SURFACE["modules"]] == list(SURFACE["modules"])


def test_supported_names_keep_their_arguments_and_attributes():
    for path, released in SURFACE["names"].items():
        item = record.find(path)
        assert [name for name in released["attributes"] if not hasattr(item, name)] == [], path
        if released["arguments"] and path != "pgtrain.env.Spaces":  # The program passes it `facts`.
            now = record.arguments_of(item)
            for name, (place, optional) in released["arguments"].items():
                assert (place in (None, now[name][0]), now[name][1] >= optional) == (True, True), (path, name)
            assert all(now[name][1] for name in now.keys() - released["arguments"].keys()), path


def test_every_config_key_is_still_taken():
    """A model that now races gets its released algorithm once any `algo` key is given, and so here."""
    for line, keys in SURFACE["keys"].items():
        command, *overrides = line.split()
        now = record.config_keys(command, overrides + ["algo.clip=1"] * (command == "train"))
        assert set(keys) <= set(now), line


@pytest.mark.parametrize("part", program.PARTS, ids=lambda part: part.__name__)
def test_a_program_gives_the_same_figures(part):
    assert part() == pytest.approx(FIGURES["program"][part.__name__], rel=1e-5)


@pytest.mark.parametrize("name", record.RUNS)
def test_a_stored_run_loads_evaluates_and_resumes(name, cli, no_plots):
    stored, found = record.HERE / "stored" / name, record.measure(name)
    for key, figures in FIGURES["runs"][name].items():
        learns_better = (name, key) == ("discounted_critic", "resumed_outputs")  # Its critic has improved.
        assert found[key] == pytest.approx(figures, rel=1e-4, abs=0.03 if learns_better else 1e-6), key
    if record.RUNS[name]:
        assert found["resumed_outputs"] != pytest.approx(found["outputs"], rel=1e-4, abs=1e-6)
        assert rows_of(name)[: len(rows_of(stored))] == rows_of(stored) != rows_of(name)
        assert summary_of(stored).keys() <= summary_of(name).keys()


def test_stored_runs_are_compared_with_new_ones(cli, no_plots):
    cli("train", *record.RUNS["sf2"].split(), "seed=1", "logger=csv", "out=new")
    cli("compare", record.HERE / "stored", "new", "out=table")
    groups = summary_of("table")["groups"]
    assert sorted(group["runs"] for group in groups) == [1] * (len(record.RUNS) - 2) + [2]


def test_odd_facts_and_an_attribute_named_like_a_hook():
    class Odd(Admission):
        def facts(self):
            return {"names": None, "other": 3, "cap": self.longest_episode}

    env = Odd()
    env.draw = 0.1
    pgtrain.train(env, Linear(env.spaces), Discounted(), steps=0, out="run")
    assert pgtrain.load_policy("run").spaces.facts == {"names": None, "other": 3, "cap": 0}


def test_an_algorithms_own_check_and_start_are_called():
    calls = []

    class Watched(Discounted):
        def check(self, env):
            calls.append(super().check(env) or type(env))

        def start(self, env, *rest):
            calls.append(type(env))
            return super().start(env, *rest)

    assert pgtrain.train(Admission(), Linear(Admission().spaces), Watched(), steps=10).summary["steps"] == 10
    assert calls == [Admission, Admission]
