"""What `pgtrain check` says of a first draft."""

import re
import sys

import pytest
from helpers import draft, imported

from pgtrain.cli.main import main
from pgtrain.core import waiting


@pytest.fixture
def target(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])

    def write(source, name="Model"):
        return f"env._target_={imported(source).__name__}.{name}"

    return write


def model(*lines, start="(0, 0)", header=""):
    body = "\n        ".join(lines)
    return f"""import numpy as np, pgtrain{header}
class Model(pgtrain.Env):
    start, choices = {start}, 2
    def step(self, state, action, rng):
        {body}
"""


@pytest.mark.parametrize(
    ("file", "name", "old", "new", "words"),
    [
        (
            "dual_sourcing",
            "Dual",
            "state[:] =",
            "state =",
            r"line \d+: step gives the name state to a new value",
        ),
        ("gambler", "Gambler", "    episodic = True\n", "", "not episodic.*episodic = True"),
        ("american_put", "Put", "36.0", "36", "would lose its fraction. Write start with a 0.0"),
    ],
)
def test_a_drafts_one_mistake_gets_one_message(target, refusal, file, name, old, new, words):
    assert re.search(words, refusal("check", target(draft(file).replace(old, new), name), "steps=300"))


def test_training_refuses_a_state_that_is_only_rebound(target, refusal):
    source = model("state = state + action[0]", "return -state[0], 1, False")
    assert "Write state[:] =" in refusal("train", target(source))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (
            ["state[0] += 2 * action[0] - 1", "state = np.maximum(state, 0)"],
            "line 6: step gives the name state",
        ),
        (["level = state[0] + action[0]"], "The state never changes"),
        (["state[0] = np.random.rand() < 1e-9"], "drew from np.random"),
        (["state[0] = rng.binomial(3, 1.5)"], r"a p outside 0 to 1.*line 5"),
        (["state[0] = rng.randint(3)"], "randint"),
    ],
)
def test_mistakes_in_a_step(target, refusal, lines, words):
    assert re.search(words, refusal("check", target(model(*lines, "return 0.0, 1, False")), "steps=100"))


@pytest.mark.parametrize(
    "source",
    [
        model("state = state.reshape(2, 1)", "state += action[0]", "state %= 3", "return 0.0, 1, False"),
        model("return rng.normal(action[0]), 1, False", start="(0,)"),
        model("state[0] += 1", "return 1.0, 1, state[0] == 3") + "    episodic = False",
    ],
    ids=["a view of the state", "a bandit", "a restart on purpose"],
)
def test_what_only_looks_like_a_mistake(target, cli, source):
    assert "none found" in cli("check", target(source), "steps=100").out


def test_a_baseline_is_tried(target, refusal):
    source = model("state[0] = action[0]", "return 1, 1, False")
    source += "    def baselines(self):\n        return {'third': lambda seen: seen[2]}\n"
    assert "The baseline third failed on [0, 0]" in refusal("check", target(source))


def test_unstable_random_play_is_not_blamed_on_the_regeneration_state(target, cli):
    source = model(
        "state[0] = max(state[0] + 3 - 4 * action[0] + rng.normal(), 0)",
        "return -state[0], 1, False",
        start="(0.0,)",
    )
    source += "    state_names = ['backlog']\n    def regenerates(self, state): return state[0] == 0"
    printed = cli("check", target(source), "steps=100").out
    assert re.search("random play +is unstable: backlog reaches", printed)
    assert "regenerat" not in printed
    assert re.search(r"exact model +none.*rng.normal \(typed_\d+.py, line 5\) is continuous", printed)


OBSTACLES = """
import itertools, math
from fractions import Fraction
import numpy as np, pgtrain
from scipy import stats

def ways(count):
    return math.comb(count, 2)

class Model(pgtrain.Env):
    start, choices = (0, 0), 2
    share = Fraction(1, 2)

    def restrict(self, state, mask):
        mask[0, 1] = tuple(state) != (2, 2)

    def step(self, state, action, rng):
        reward = stats.norm.pdf(state[0])
        for i, j in itertools.product(range(2), range(2)):
            reward += i * j
        try:
            state[0] = rng.integers(3)
        except KeyError:
            pass
        state[1] = state.clip(min=1)[0]
        price = float(self.share)
        return reward + price + ways(state[0]), 1, False
"""


def test_every_obstacle_is_listed_at_once_with_its_line_and_a_rewrite(target, cli):
    printed = cli("check", target(OBSTACLES), "steps=50", "seconds=1").out
    found = dict(re.findall(r"obstacle +typed_\d+.py, line (\d+):.*\n +(.*)", printed))
    expected = {8: "math.comb", 15: "(state[0], state[1])", 18: "SciPy", 19: "nested for loops"}
    expected |= {25: "clip", 26: ".share"}
    assert found.keys() == set(map(str, expected))
    assert all(words in found[str(line)] for line, words in expected.items()), found
    assert "plain Python" in printed
    assert not re.search("numba|nopython|int64", printed, re.IGNORECASE)


def test_a_step_that_never_returns_shows_progress_and_is_stopped(target, capsys, monkeypatch):
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0.05)
    monkeypatch.setattr(sys, "is_stuck", True, raising=False)  # The loop ends with the test.
    stuck = model("while hasattr(sys, 'is_stuck'): pass", header=", sys")
    assert main(["check", target(stuck), "seconds=0.3"]) == 1
    *progress, last = capsys.readouterr().err.splitlines()
    assert progress[0].startswith("stepping in Python")
    assert re.search("line 5: look for a loop that never ends", last)


def test_the_long_run_is_one_long_path(target, cli):
    yearly = model("state[0] = (state[0] + 1) % 17_520", "return 0.0, 1, False")
    assert (
        "none found"
        in cli("check", target(yearly + "    def regenerates(self, state): return state[0] == 0")).out
    )


def test_an_index_that_runs_out_late_is_found(target, refusal):
    assert "IndexError" in refusal(
        "check", target(model("state[0] += 1", "return (0, 1)[state[0] // 20_000], 1, False"))
    )


def test_a_horizon_does_not_hide_a_state_that_never_changes(target, refusal):
    source = model("return 1.0 * state[0], 1, False") + "    episodic, horizon = True, 20"
    assert "The state never changes" in refusal("check", target(source))
