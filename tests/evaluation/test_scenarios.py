import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import summary_of
from pgtrain.models.linear import Linear
from retail import Retail
from scipy import stats

import pgtrain
from pgtrain import InputError
from pgtrain.actions import Amount, Choice
from pgtrain.estimators import PPO, Pathwise
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.streams import Purpose

pytestmark = pytest.mark.usefixtures("no_plots")
ROWS = {"train": {"pay": np.arange(10.0)}, "test": {"pay": [20.0, 30.0, 70.0], "kind": [1.0, 2.0, 3.0]}}


class Pays(pgtrain.Env):
    """A step pays what its row says, twice over after `reset`, and a little noise."""

    start, actions, rows = {"pay": 0.0, "kind": 0}, {"go": Choice(2)}, ROWS
    mixing_steps = 1

    def scenarios(self):
        return self.rows

    def reset(self, state, rng):
        state["pay"] = 2 * state["pay"]

    def step(self, state, action, rng):
        return state["pay"] + rng.normal(), 1, False

    def baselines(self):
        return {"=stay": lambda seen: {"go": 0}}


class PaysOnce(Pays):
    episodic, horizon = True, 1


class PaysInBatches(pgtrain.BatchEnv):
    start, actions, rows, mixing_steps = Pays.start, Pays.actions, ROWS, 1
    scenarios, baselines = Pays.scenarios, Pays.baselines

    def reset(self, state):
        return state | {"pay": 2 * state["pay"]}

    def step(self, state, action):
        assert state["kind"].dtype == torch.int64
        return state, state["pay"] + torch.randn_like(state["pay"]), 1, False


class PaysOnceInBatches(PaysInBatches):
    episodic, horizon = True, 1


@pytest.mark.parametrize("model", [Pays, PaysOnce, PaysInBatches, PaysOnceInBatches])
def test_each_split_has_its_own_figure_and_an_interval_that_counts_its_rows(model, cli):
    keys = "algo=ppo", "algo.paths=8", "algo.window=4", "steps=64", "evaluation.steps=3e4", "log_points=1"
    printed = cli(
        "train", f"env._target_=test_scenarios.{model.__name__}", *keys, "logger=csv", "out=run"
    ).out
    summary = summary_of("run")
    for split, pays in {"train": 2 * np.arange(8), "validation": [16, 18], "test": [40, 60, 140]}.items():
        found, interval = summary["splits"][split], stats.t.ppf(0.975, len(pays) - 1) * stats.sem(pays)
        assert (found["objective"], found["baselines"]["=stay"]) == pytest.approx(
            [np.mean(pays)] * 2, abs=0.1
        )
        assert (found["ci95"], found["rows"]) == pytest.approx((interval, len(pays)), rel=0.05)
    assert summary["recommended_objective"] == summary["splits"]["test"]["objective"]
    assert "3 test rows; the 95% interval counts rows, not replays" in printed
    rows = list(csv.DictReader(Path("run/scenarios.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["pay"], row["kind"]) for row in rows] == [("20", "1"), ("30", "2"), ("70", "3")]
    for row in rows:
        assert abs(float(row["objective"]) - 2 * float(row["pay"])) < 2 * float(row["ci95"]) < 0.1
        assert float(row["'=stay"]) == pytest.approx(2 * float(row["pay"]), abs=0.1)


class History(pgtrain.BatchEnv):
    """The signs say nothing of the demand, whose mean is best. Thirty weeks can be learned by heart."""

    start, hidden = {"signs": torch.zeros(12), "demand": 0.0}, ("demand",)
    actions, episodic, horizon = {"order": Amount(-6, 10)}, True, 1

    def __init__(self, test_shift=0.0):
        self.test_shift = test_shift

    def scenarios(self):
        draw = np.random.default_rng(0)
        sizes = {"train": 30, "validation": 100, "test": 2000}
        rows = {
            name: {"signs": draw.normal(size=(n, 12)), "demand": draw.normal(size=n)}
            for name, n in sizes.items()
        }
        rows["test"]["demand"] += self.test_shift
        return rows

    def step(self, state, action):
        return state, -((action["order"] - state["demand"]) ** 2), 1, False


@pytest.mark.parametrize("algo", [None, Pathwise()], ids=["auto", "named"])
def test_the_policy_returned_from_a_short_history_is_not_the_overfitted_one(algo):
    """The best costs 1. The last policy of training has all but no cost on the training rows."""
    result = pgtrain.train(History(), algo=algo, steps=6e4, evaluation={"steps": 4000})
    splits = result.summary["splits"]
    assert -splits["test"]["objective"] < 1.3
    assert -splits["train"]["objective"] > 0.05
    if algo:
        assert -result.metrics[-1]["simulated"] < 0.01
        assert result.metrics[-1]["validation"] < splits["validation"]["objective"] - 0.2


def test_a_resumed_run_goes_on_from_its_latest_weights_and_not_from_the_best():
    def run(steps, **where):
        return pgtrain.train(
            History(), algo=Pathwise(), steps=steps, evaluation={"steps": 500}, log_points=4, **where
        )

    assert (half := run(512 * 40, out="half")).metrics[-1]["validation"] < half.summary["splits"][
        "validation"
    ]["objective"]
    assert run(512 * 80, resume="half").metrics[-1]["validation"] == run(512 * 80).metrics[-1]["validation"]


def test_the_test_rows_choose_nothing():
    one, other = (
        pgtrain.train(History(shift), steps=2e4, evaluation={"steps": 4000}) for shift in (0.0, 5.0)
    )
    assert all(map(torch.equal, one.policy.state_dict().values(), other.policy.state_dict().values()))
    assert one.summary["recommended"] == other.summary["recommended"]
    assert one.summary["recommended_objective"] > other.summary["recommended_objective"] + 10


def test_a_system_that_runs_on_meets_more_rows_than_it_has_paths():
    met = set()

    class Many(PaysInBatches):
        """Its six paths are stepped as three pairs."""

        rows = {"train": {"pay": np.arange(500.0)}}

        def step(self, state, action):
            met.update(state["pay"].tolist() if len(state["pay"]) == 3 else ())
            return super().step(state, action)

    result = pgtrain.train(Many(), algo=PPO(paths=6, window=16), steps=2000, evaluation={"steps": 2000})
    assert len(met) > 10
    assert max(met) < 2 * 400
    assert "The validation rows chose the policy" in str(result)


@pytest.mark.parametrize(("sees_all", "share"), [(True, 0.245), (False, 0.1)])
def test_training_favours_the_edges_of_its_rows_only_if_the_policy_sees_the_whole_state(sees_all, share):
    """Chebyshev's density puts 0.29 in the outer twentieths. Capping and rounding trim that."""

    class Seen(PaysInBatches):
        rows = {"train": {"pay": np.arange(1000.0)}, "validation": {"pay": [-1.0]}}

    class Unseen(Seen):
        def observe(self, state):
            return {"nothing": 0 * state["pay"]}

    paths = simulator_of(describe(Seen() if sees_all else Unseen()), 20_000, 0, Purpose.TRAINING)
    pays = paths.states[:, 0] / 2
    assert (pays.min(), pays.max()) == (0, 999)
    assert np.mean((pays < 50) | (pays >= 950)) == pytest.approx(share, abs=0.015)


@dataclass
class Frame:
    """As a DataFrame holds arrays."""

    columns: dict

    def keys(self):
        return self.columns.keys()

    def __iter__(self):
        return iter(self.columns)

    def __getitem__(self, name):
        return np.fromiter(self.columns[name], object)


def with_rows(rows):
    return describe(type("Rows", (Pays,), {"rows": rows, "start": Pays.start | {"line": np.zeros(2, int)}})())


def test_a_column_may_hold_arrays_or_one_number_for_all_entries():
    rows = {"train": Frame({"line": [[1, 2], [3, 4]]}), "test": {"line": torch.tensor([7]), "pay": [0.5]}}
    assert with_rows(rows).scenarios.states(np.arange(3)).tolist() == [
        [0, 0, 1, 2],
        [0, 0, 3, 4],
        [0.5, 0, 7, 7],
    ]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"train": {"pay": [1, 2], "kind": [1]}}, "pay has 2, kind has 1 rows"),
        ({"train": {"pay": [1, 2]}, "test": {"pay": []}}, r"\['test'\] is empty"),
        ({"train": {"pay": [1, 2]}, "validation": {}}, r"\['validation'\] is empty"),
        (
            {"train": {"pay": [1, 2, 3]}, "test": {"pay": [3, 1, 2]}},
            "test split has the same rows as the train",
        ),
        ({"train": {"pay": [1, 2]}, "valid": {"pay": [3]}}, "split 'valid': choose from"),
        ({"test": {"pay": [1]}}, "no train split"),
        ({"train": {"pey": [1, 2]}}, "no part 'pey'"),
        ({"train": {"kind": [1, 2.5]}}, "2.5 in row 1: give a whole number"),
        ({"train": {"pay": [1, np.nan]}}, "nan in row 1"),
        ({"train": {"pay": ["1", "2"]}}, "give a number"),
        ({"train": {"line": np.ones((4, 3))}}, r"give \(4, 2\)"),
        ({"train": {"pay": [1]}}, "none to validate on"),
        ([1, 2], "give a dict"),
    ],
)
def test_rows_that_cannot_be_meant_are_refused(rows, words):
    with pytest.raises(InputError, match=words):
        with_rows(rows)


def test_a_flat_model_may_keep_the_name_for_its_own_use():
    flat = type("Flat", (pgtrain.Env,), {"start": [0], "choices": 2, "scenarios": lambda self: [1, 2]})
    assert describe(flat()).scenarios is None
    with pytest.raises(InputError, match="make start a dict"):
        describe(type("Flat", (flat,), {"scenarios": lambda self: ROWS})())


def test_the_retail_example_reads_its_files_and_is_scored_on_their_last_weeks():
    for name, cell in {"sales": "2.0", "in_stock": "True"}.items():
        Path(f"{name}.csv").write_text("header\n" + ("0,1" + f",{cell}" * 90 + "\n") * 3)
    env = Retail(".", weeks=90)
    splits = pgtrain.evaluate(env, Linear(env.spaces), steps=1000)["splits"]
    assert {name: split["rows"] for name, split in splits.items()} == {
        "train": 21,
        "validation": 3,
        "test": 3,
    }
