"""The short ways to declare a model: unequal heads, bounds alone, a discount alone, and names."""

import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import imported, summary_of

import pgtrain
from pgtrain.gym import GymAdapter
from pgtrain.simulators.mdp import describe

pytestmark = pytest.mark.usefixtures("no_plots")

TWO_HEADS = """
import pgtrain

class Model(pgtrain.Env):
    start, choices, discount, state_names = (0,), (2, 4), 0.9, ["side"]

    def step(self, state, action, rng):
        reward = action[0] + action[1] + 10 * state[0]
        state[0] = rng.integers(2)
        return reward, 1, False
"""


@pytest.mark.slow
def test_unequal_heads_and_a_discount_alone(cli, monkeypatch):
    monkeypatch.syspath_prepend(".")
    module = imported(TWO_HEADS)
    env = f"env._target_={module.__name__}.Model"
    cli("train", env, "algo=ppo", "steps=1e6", "logger=csv", "log_points=1", "out=run")
    summary = summary_of("run")
    assert summary["optimum"] == pytest.approx(4 / 0.1 + 5 * 0.9 / 0.1)
    assert summary["recommended_gap"] == 0
    assert summary["objective_kind"] == "expected return, discounted by 0.9 a step"
    assert pgtrain.load_policy("run").act(np.zeros((200, 1))).max(dim=0).values.tolist() == [1, 3]
    cli("export", "checkpoint=run", env, "format=csv", "out=table")
    header = next(csv.reader(Path("table/policy.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert header[:3] == ["side", "action_0", "action_1"]
    assert len(header) == 3 + 2 + 4
    assert GymAdapter(module.Model()).action_space.nvec.tolist() == [2, 4]


class Aim(pgtrain.Env):
    start, action_bounds = (0.0,), (-1, 3)

    def step(self, state, action, rng):
        return -((action[0] - 2) ** 2), 1, False


@pytest.mark.slow
def test_action_bounds_alone_give_real_actions():
    result = pgtrain.train(Aim(), steps=5e5, evaluation={"steps": 1000})
    assert result.policy.act([0.0], greedy=True).item() == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"action_bounds": (3, -1)}, "needs .lowest, highest."),
        ({"action_bounds": None, "choices": (2, 0)}, "choices"),
        ({"action_bounds": None, "choices": (2, 3), "heads": 3}, "remove heads"),
        ({"discount": 1.5}, "discount"),
    ],
)
def test_declarations_that_do_not_agree(changes, words):
    with pytest.raises(pgtrain.InputError, match=words):
        describe(type("Model", (Aim,), changes)())
