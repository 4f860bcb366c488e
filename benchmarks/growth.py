"""How time and memory follow threads, steps, paths and classes."""

import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.models.mlp import MLP

from benchmarks.common import UNSCORED, peak_megabytes, side_by_side, speed
from benchmarks.processes import pgtrain
from pgtrain.estimators.updates import flatten_parameters
from pgtrain.rollout.compiled import compiled_rollout
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.streams import Purpose
from pgtrain.simulators.trajectory import Trajectory

PPO_RUN = ("env=criss_cross", "algo.warm_up=0")


def rollouts(threads: int, paths: int) -> Callable[[], float]:
    before, mdp = torch.get_num_threads(), describe(CrissCross())
    policy, batch = MLP(mdp.spaces), Trajectory(mdp, 128, paths, np.float32)
    parameters = flatten_parameters(policy).numpy()
    torch.set_num_threads(threads)
    rollout = compiled_rollout(policy, parameters, simulator_of(mdp, paths, 0, Purpose.TRAINING), batch)
    torch.set_num_threads(before)

    def steps_a_second() -> float:
        started, windows = time.perf_counter(), 100_000 // paths
        for _ in range(windows):
            rollout.run(128)
        return windows * batch.rewards.size / (time.perf_counter() - started)

    return steps_a_second


def default_ppo(threads: int, model: str) -> float:
    """Steps a second in a process of its own, where the limit binds every library."""
    limits = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    run = f"env={model}", "algo=ppo", "steps=3e6", "logger=csv", *UNSCORED
    _, summary = pgtrain("train", *run, env=os.environ | limits)
    return summary["steps"] / summary["train_seconds"]


def link(classes: int) -> list[str]:
    lists = {"bandwidth": 1, "arrival_rate": 4.8 / classes, "departure_rate": 0.5, "reward": 1}
    return [f"env.{key}={[value] * classes}" for key, value in lists.items()]


def main() -> None:
    for paths in (256, 4096):
        side_by_side(
            f"rollouts of {paths} paths, two threads against one", rollouts(2, paths), rollouts(1, paths), 7
        )
    for model in ("criss_cross", "lost_sales"):
        two, one = (partial(default_ppo, threads, model) for threads in (2, 1))
        side_by_side(f"default ppo on {model}, two threads against one", two, one, rounds=3)
    print("Work a second at ten times the size, against that at the usual size. It should be 1 or more.")
    side_by_side("steps", lambda: speed("steps=1e8"), lambda: speed("steps=1e7"), rounds=3)
    side_by_side(
        "paths",
        lambda: speed(*PPO_RUN, "algo.paths=1280", "steps=2e6"),
        lambda: speed(*PPO_RUN, "algo.paths=128", "steps=2e6"),
        rounds=3,
    )
    side_by_side(
        "classes",
        lambda: 30 * speed(*link(30), "steps=1e7"),
        lambda: 3 * speed(*link(3), "steps=3e7"),
        rounds=3,
    )
    for settings, steps in ((["env=admission"], 3e7), (PPO_RUN, 2e6)):
        _, short, long = (
            peak_megabytes(*settings, *UNSCORED, "logger=csv", f"steps={n}") for n in (0, steps, 10 * steps)
        )
        print(f"peak memory, {settings[0]}, ten times the steps: {long / short:.2f}× of {short:.0f} MB")
