"""A run knows its model, and says what has changed in it."""

import json
import linecache
import shutil
import sys
from importlib import import_module, invalidate_caches
from pathlib import Path

import pytest
from helpers import imported, summary_of

import pgtrain
from pgtrain.estimators import Discounted, Exact
from pgtrain.gym import make
from pgtrain.storage import checkpoint
from pgtrain.storage.fingerprint import changes, fingerprint_of, without_outputs

pytestmark = pytest.mark.usefixtures("no_plots")

SHOP = """
from dataclasses import dataclass
from pathlib import Path
import numpy as np
from pgtrain import EventEnv

FEE = 1.0
HERE = Path(__file__).parent

def pay(price):
    return price - FEE

@dataclass
class Shop(EventEnv):
    bonus: float = 0.0
    start, choices, events = (0,), 2, 1

    def __post_init__(self):
        self.prices = np.loadtxt(HERE / "prices.txt")

    def weigh(self, state, action, weights):
        weights[0] = 1.0

    def apply(self, state, action, event, duration):
        return pay(self.prices[action[0]]) + self.bonus, False
"""
EXACT = ("logger=csv", "algo=exact", "algo.max_updates=2", "log_points=1", "policy=table")
NAMED = "env._target_=shop.Shop"
TABLE = "state,action,next_state,probability,reward\na,x,a,1,{}\na,y,a,1,1\n"


@pytest.fixture
def shop(monkeypatch):
    """Write the model, as a new process would find it."""
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(old="", new="", prices="3 5", name="shop"):
        assert old in SHOP
        Path(f"{name}.py").write_text(SHOP.replace(old, new))
        Path("prices.txt").write_text(prices)
        sys.modules.pop(name, None)
        invalidate_caches()
        linecache.clearcache()
        return import_module(name).Shop()

    yield write
    for name in ("shop", "moved"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("+ self.bonus", "- self.bonus"), ["the code of Shop.apply"]),
        (("price - FEE", "price + FEE"), ["the code of pay"]),
        (("FEE = 1.0", "FEE = 2.5"), ["FEE from 1 to 2.5"]),
        (("float = 0.0", "float = 0.5"), ["env.bonus from 0 to 0.5"]),
        (("", "", "3 6"), ["env.prices from [3, 5] to [3, 6]", "the file prices.txt"]),
        (("    start,", "    discount = 0.9\n    start,"), ["env.discount from 1 to 0.9"]),
        (
            ("    def weigh", "    def restrict(self, s, m): m[0] = 1\n    def weigh"),
            ["Shop.restrict was added"],
        ),
        (("def pay(price):", '# Hm.\n\n\ndef pay(\n    price: float,\n):\n    """Net."""'), []),
        (("FEE = 1.0", "FEE = 1.0\nprices = bonus = 7"), []),
        (("", "", "3 5", "moved"), []),
    ],
)
def test_what_counts_as_a_change(shop, edit, expected):
    before = fingerprint_of(shop())
    assert changes(before, fingerprint_of(shop(*edit))) == expected


def test_another_version_of_python_is_judged_by_the_source(shop):
    now = fingerprint_of(shop())
    other = json.loads(json.dumps(now).replace(f'"{sys.implementation.cache_tag}": "', '"cpython-399": "0'))
    assert (other != now, changes(other, now)) == (True, [])
    assert now["code"]["pay"][0]["source"] == "4e9fadacd7c3"  # Stored runs rely on this.


def test_what_a_step_writes_is_no_change_but_nested_data_is():
    module = imported("""
        from scipy import sparse, stats
        from pgtrain import Env
        SEEN = {}
        class Market:
            def __init__(self, mean, size):
                self.demand, self.links = stats.poisson(mean), sparse.eye(size)
        class Counting(Env):
            start, choices = (0,), 2
            def __init__(self, mean=2, size=50):
                self.calls, self.market = 0, Market(mean, size)
            def step(self, state, action, rng):
                self.calls += 1
                SEEN[self.calls] = 1
    """)
    before = fingerprint_of(env := module.Counting())
    env.step(None, None, None)
    assert changes(before, fingerprint_of(env)) == []
    for other in (module.Counting(mean=3), module.Counting(size=51)):
        assert changes(before, fingerprint_of(other)) == ["the data in env.market"]


def test_a_gymnasium_environment_of_ones_own_is_followed():
    text = """
        import gymnasium
        class Coin(gymnasium.Env):
            observation_space = action_space = gymnasium.spaces.Discrete(2)
            def reset(self, seed=None, options=None):
                return 0, {}
            def step(self, action):
                return 0, 1.0, True, False, {}
    """
    one, other = (fingerprint_of(make(imported(text.replace("1.0", pay)).Coin)) for pay in ("1.0", "2.0"))
    assert changes(one, other) == ["the code of Coin.step"]


CHOICE = """
    import pgtrain
    BEST, PAY = 0, 10.0
    class Choice(pgtrain.Env):
        start, choices = (0,), 2
        def step(self, state, action, rng):
            state[0] = rng.integers(2)
            return PAY * (action[0] == BEST), 1, False
"""


@pytest.mark.parametrize(
    ("algo", "first", "then"),
    [
        (lambda _: None, None, 10**6),
        (lambda more: Exact(max_updates=40 if more else 8), None, None),
        (lambda _: Discounted(), 2e5, 1e6),
    ],
    ids=["auto", "exact", "discounted"],
)
def test_a_run_learns_its_edited_model_and_no_old_score_counts(algo, first, then):
    before, edited = (imported(text).Choice() for text in (CHOICE, CHOICE.replace("0, 10.0", "1, 5.0")))
    assert pgtrain.train(before, None, algo(False), steps=first, log_points=4, out="run").policy.act([0]) == 0
    summary = pgtrain.train(edited, None, algo(True), steps=then, resume="run").summary
    assert (summary["recommended_objective"], summary["optimum"]) == pytest.approx((5, 5))
    assert pgtrain.evaluate(edited, pgtrain.load_policy("run/best.ckpt"))["recommended_objective"] > 4.9
    assert (
        pgtrain.evaluate(before, pgtrain.load_policy("run/earlier_best.ckpt"))["recommended_objective"] > 9.9
    )


@pytest.mark.slow
@pytest.mark.parametrize("max_states", [100, 0], ids=["exact", "simulated"])
def test_a_race_sees_by_its_score_an_edit_that_no_fingerprint_shows(monkeypatch, max_states):
    monkeypatch.setattr(checkpoint, "model_changes", lambda *_: [])
    evaluation = {"max_states": max_states, "steps": 1000}
    pgtrain.train(imported(CHOICE).Choice(), steps=2e4, evaluation=evaluation, out="run")
    edited = imported(CHOICE.replace("0, 10.0", "1, 5.0")).Choice()
    summary = pgtrain.train(edited, steps=6e4, resume="run").summary
    assert summary["recommended_objective"] == pytest.approx(5)
    assert "the best policy's score from" in summary["model_edits"][0]["changes"]


@pytest.mark.parametrize(
    "name",
    [
        '"pay_1.txt"',
        'f"pay_{action}.txt"',
        '"pay_%01d.txt" % action',
        '"pay_" + str(action) + ".txt"',
        'f"{self.stem}.txt"',
    ],
)
def test_a_file_that_is_read_as_the_model_runs_counts_and_its_log_does_not(name):
    module = imported(f"""
        from pathlib import Path
        from pgtrain import Env
        class Lazy(Env):
            start, choices, stem = (0,), 2, "pay_1"
            def report(self, name):
                Path(f"report_{{name}}.txt").write_text("new")
            def step(self, state, action, rng):
                with open("trace.log", "a") as log:
                    log.write(".")
                return float((Path("data") / ({name})).read_text()), 1, False
    """)
    Path("data").mkdir()
    Path("data/pay_1.txt").write_text("1")
    Path("trace.log").touch()
    Path("report_a.txt").touch()
    before = fingerprint_of(env := module.Lazy())
    env.step(None, 1, None)
    before = without_outputs(before)
    env.report("a")
    Path("data/pay_1.txt").write_text("2")
    assert changes(before, fingerprint_of(env)) == ["the file pay_1.txt"]


def test_an_edit_is_named_by_each_command_and_never_pooled(cli, shop):
    shop()
    for seed in (0, 1):
        assert "warning" not in cli("train", *EXACT, NAMED, f"seed={seed}", f"out=all/{seed}").err
    cli("solve", NAMED, "out=solved")
    shop(name="moved")
    moved = "env._target_=moved.Shop"
    assert "warning" not in cli("train", "resume=all/1", moved).err

    shop("float = 0.0", "float = 10.0")
    for run in ("all/0", "solved"):
        said = cli("evaluate", f"checkpoint={run}", NAMED, f"out=default/{run}").err
        assert "env.bonus changed since the run, from 0.0 to 10.0. The run's 0.0 is used." in said
        assert summary_of(f"default/{run}")["optimum"] == pytest.approx(4)
    assert "The run's 0.0 is used" in cli("train", "resume=all/0", NAMED).err

    shop(prices="3 7")
    said = cli("evaluate", "checkpoint=solved", NAMED, "out=edited").err
    assert "(env.prices from [3, 5] to [3, 7]; the file prices.txt). The new version is used." in said
    assert summary_of("edited")["optimum"] == pytest.approx(6)
    cli("train", *EXACT, NAMED, "seed=2", "out=all/2")
    shutil.copytree("all/0", "all/3")
    assert "new version is used from" in cli("train", "resume=all/3", NAMED, "algo.max_updates=4").err
    printed = cli("compare", "all", "out=table").out
    assert [group["runs"] for group in summary_of("table")["groups"]] == [2, 1, 1]
    assert "The model changed between all/0 and all/2 (env.prices from" in printed
    assert "all/3 went on with an edited model" in printed

    saved = checkpoint.read("all/2")
    del saved["fingerprint"], saved["files"]
    checkpoint.write(Path("all/2/last.ckpt"), saved)
    assert "has no fingerprint" in cli("train", "resume=all/2", NAMED).err


def test_an_edited_table_is_named_and_every_summary_is_kept(cli):
    Path("m.csv").write_text(TABLE.format(2))
    cli("train", *EXACT, "env=table", "env.path=m.csv", "out=run")
    Path("m.csv").write_text(TABLE.format("2.0") + "\n")
    assert "warning" not in cli("train", "resume=run", "algo.max_updates=3").err
    Path("m.csv").write_text(TABLE.format(5))
    said = "m.csv changed since the run (the table's reward). The table saved with the run is used"
    assert said in cli("train", "resume=run", "algo.max_updates=4").err
    assert said in cli("evaluate", "checkpoint=run", "env=table", "out=old").err
    assert "The new version is used" in cli("evaluate", "checkpoint=run", "env.path=m.csv", "out=new").err
    assert [summary_of(name)["optimum"] for name in ("run", "old", "new")] == pytest.approx([2, 2, 5])
    kept = (json.loads(Path("run", f"{name}summary.json").read_text()) for name in ("earlier_", "earlier_2_"))
    assert [summary["updates"] for summary in kept] == [2, 3]


def test_an_edited_network_file_is_named(cli):
    Path("q.yaml").write_text("arrival_rate: [0.3, 0.3]\nservice_rate: [[1.5, 0.75]]\n")
    cli("solve", "env=queueing", "env.file=q.yaml", "env.max_jobs=2", "out=run")
    Path("q.yaml").write_text("arrival_rate: [0.1, 0.3]\nservice_rate: [[1.5, 0.75]]\n")
    said = cli("export", "checkpoint=run", "format=csv").err
    assert "q.yaml changed since the run (env.arrival_rate). The values saved with the run are used." in said
    said = cli("export", "checkpoint=run", "format=csv", "env.file=q.yaml").err
    assert "(env.arrival_rate from [0.3, 0.3] to [0.1, 0.3]). The new version is used." in said


def test_naming_the_runs_model_keeps_its_values_in_both_commands(cli):
    cli("train", *EXACT, "env.capacity=3", "out=run")
    for command in (("evaluate", "checkpoint=run"), ("train", "resume=run")):
        assert (
            "its values are used (env.capacity=3)" in cli(*command, "env=admission", f"out={command[0]}").err
        )
        assert summary_of(command[0])["optimum"] == summary_of("run")["optimum"]


def test_exact_scores_on_resuming_are_no_edit():
    model = imported(CHOICE.replace("(action[0] == BEST)", "(action[0] == BEST) * state[0]")).Choice
    pgtrain.train(model(), steps=2e4, evaluation={"max_states": 0, "steps": 1000}, out="run")
    assert not pgtrain.train(model(), steps=3e4, evaluation={}, resume="run").summary["model_edits"]
