"""`solve`, `check` and `plan` do without torch, whose import can take longer than their work."""

import subprocess
import sys

import numpy as np
import torch
from pgtrain.envs.lost_sales import LostSales
from pgtrain.models.solution import Solution

from pgtrain.policies.solution_table import SolutionTable
from pgtrain.storage import checkpoint
from pgtrain.storage.solution import write_solution

PROGRAM = """
import sys

import pgtrain
from pgtrain.actions import Amount, Choice
from pgtrain.cli.main import main


class Flat(pgtrain.Env):
    start, choices = (0,), 2

    def step(self, state, action, rng):
        state[0] = min(max(state[0] + action[0] - rng.integers(2), 0), 3)
        return -abs(state[0] - 2), 1, False

    def baselines(self):
        return {"always": lambda state: 1}


class Named(pgtrain.Env):
    start, actions = {"stock": 0}, {"truck": Choice(2), "order": Amount(0, 2, whole=True, when="truck")}

    def step(self, state, action, rng):
        state["stock"] = min(max(state["stock"] + action["order"] - rng.integers(2), 0), 3)
        return -abs(state["stock"] - 2), 1, False


for command, model in map(str.split, ["solve Flat", "check Flat", "plan Flat", "solve Named", "check Named"]):
    short = ["seconds=0.2"] if command == "check" else []
    assert main([command, "env=custom", f"env._target_=__main__.{model}", *short]) == 0
print({"torch", "lightning"} & set(sys.modules))
"""


def test_they_import_neither_torch_nor_lightning(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    (tmp_path / "light.py").write_text(PROGRAM)
    done = subprocess.run([sys.executable, "light.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.endswith("set()\n"), done.stdout + done.stderr


def test_a_solution_is_stored_as_torch_would_store_it(tmp_path):
    env, seen = LostSales(), np.array([[2.0**40, -3], [2.0**40 + 1, -3], [0.1, 7], [-1e30, 0]])
    actions = np.arange(8).reshape(2, 4, 1)
    table = SolutionTable(seen, actions, np.eye(env.choices)[actions])
    write_solution(tmp_path / "ours.ckpt", table, env, env.spaces, {})
    checkpoint.write(tmp_path / "torchs.ckpt", checkpoint.contents(Solution.of(env.spaces, table), env))
    ours, torchs = (checkpoint.read(tmp_path / name) for name in ("ours.ckpt", "torchs.ckpt"))
    assert checkpoint.restore_policy(ours).act(seen, greedy=True).tolist() == [0, 1, 2, 3]
    torch.testing.assert_close(ours.pop("state_dict"), torchs.pop("state_dict"), rtol=0, atol=0)
    assert ours == torchs
