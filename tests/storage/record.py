"""Store runs of a release, with what that release says of them, for every later one to open.

Run `python record.py COMMIT`, or add the names of some runs, with that commit's pgtrain installed.
Stored runs are never edited.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import own
import torch

import pgtrain
from pgtrain.cli.main import main

HERE = Path(__file__).resolve().parent
TRAIN = "train logger=csv log_points=2 evaluation.steps=2e4"
SMOOTH = "policy._target_=own.Smooth policy.width=3"
RUNS = {
    "default": f"{TRAIN} steps=2e4",
    "race": f"{TRAIN} env._target_=own.Tank env.price=0.2 algo=auto "
    "algo.estimators=[sf2,discounted] steps=2e4",
    "race_of_ppo": f"{TRAIN} env._target_=own.Tank policy=mlp policy.hidden=[4] steps=2e4",
    "race_of_a_table": f"{TRAIN} env._target_=own.Sale algo=auto algo.estimators=[exact]",
    "simulation": f"{TRAIN} env._target_=own.Guesses policy=linear algo=ppo algo.paths=2 algo.window=20 "
    "algo.critic_hidden=[4] steps=200 evaluation.steps=1000",
    "cartpole": f"{TRAIN} env=gym env.id=CartPole-v1 env.max_steps=20 policy=linear algo=sf2 steps=500 "
    "evaluation.steps=1000",
    "table": f"{TRAIN} env=table env.path=roof.csv algo.max_updates=4",
    "own_traces": f"{TRAIN} env._target_=own.Server {SMOOTH} algo=discounted steps=2e4",
    "own_race": f"{TRAIN} env._target_=own.Server {SMOOTH} algo=auto algo.estimators=[discounted] steps=2e4",
    "real_race": f"{TRAIN} env._target_=own.Valve steps=2e4",
    "entities": f"{TRAIN} env._target_=own.Stores policy=shared policy.hidden=[4,4] algo=ppo algo.paths=4 "
    "algo.window=8 algo.warm_up=0 algo.credit=own algo.critic_hidden=[4,4] steps=64 evaluation.steps=1000",
    "history": f"{TRAIN} env._target_=own.Stall policy=mlp policy.hidden=[4] algo=pathwise "
    "algo.paths=8 steps=160",
    "memory": f"{TRAIN} env._target_=own.Guesses policy=recurrent policy.hidden=[4] policy.memory=2 algo=ppo "
    "algo.paths=2 algo.window=10 algo.warm_up=0 algo.critic_hidden=[4] steps=100 evaluation.steps=1000",
    "limit": f"{TRAIN} env._target_=own.Overtime policy=linear algo=sf2 algo.window=4 steps=2e4",
    "solved_limit": "solve env._target_=own.Overtime",
    "solved_horizon": "solve env._target_=own.Sale",
    "solved_cut": "solve env._target_=own.Server",
}


def classes_named(folder):
    """The keys that name a run's own classes again."""
    config = torch.load(Path(folder, "last.ckpt"))
    named = {"env": config["env"]["_target_"], "policy": config["policy"]["class"]}
    return [f"{part}._target_={name}" for part, name in named.items() if name.startswith("own.")]


def outputs(path):
    """A stored policy's probabilities, or its means and deviations, at some fixed observations."""
    module, _, name = torch.load(path)["policy"]["class"].partition(".")
    policy = pgtrain.load_policy(path, getattr(own, name)(3) if module == "own" else None)
    spaces = policy.spaces
    observations = np.random.default_rng(0).integers(2, size=(4, spaces.observation_size))
    if spaces.observation_size == 6:  # A link, nearly full, where its policy is undecided.
        observations = np.hstack([np.tile([3, 3, 2], (3, 1)), np.eye(3)])
    if spaces.is_continuous:
        return policy(policy.tensor(observations)).flatten().tolist()
    return policy(policy.tensor(observations)).reshape(-1, spaces.choices).softmax(-1).flatten().tolist()


def figures_of(folder):
    figures = {"outputs": outputs(folder / "last.ckpt")}
    if (folder / "best.ckpt").exists():
        figures["best_outputs"] = outputs(folder / "best.ckpt")
    return figures


def record(home, names):
    shutil.copy(HERE / "roof.csv", ".")
    for name in names:
        assert main([*RUNS[name].split(), f"out={name}"]) == 0
        shutil.copytree(name, home / name, ignore=shutil.ignore_patterns(".*", "*.png"))
    rows = (f' "{name}": {json.dumps(figures_of(home / name))}' for name in names)
    (home / "figures.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        record(HERE / "runs" / sys.argv[1], sys.argv[2:] or RUNS)
