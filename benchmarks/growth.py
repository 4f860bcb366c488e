"""How time and memory follow threads, steps, paths and classes."""

import time
from collections.abc import Callable

import torch
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.models.mlp import MLP

from benchmarks.common import peak_megabytes, side_by_side, speed
from pgtrain.estimators import PPO

PPO_RUN = ("env=criss_cross", "algo.warm_up=0")


def rollouts(threads: int) -> Callable[[], float]:
    before, env = torch.get_num_threads(), CrissCross()
    torch.set_num_threads(threads)
    learner = PPO(paths=256).start(env, MLP(env.spaces), "compiled", 0)
    torch.set_num_threads(before)

    def steps_a_second() -> float:
        started, steps = time.perf_counter(), learner.steps
        for _ in range(150):
            learner.simulate()
        return (learner.steps - steps) / (time.perf_counter() - started)

    return steps_a_second


def link(classes: int) -> list[str]:
    lists = {"bandwidth": 1, "arrival_rate": 4.8 / classes, "departure_rate": 0.5, "reward": 1}
    return [f"env.{key}={[value] * classes}" for key, value in lists.items()]


def main() -> None:
    side_by_side("batched rollouts, two threads against one", rollouts(2), rollouts(1), rounds=9)
    print(
        "Work a second at ten times the size, against that at the usual size. At 1 or more, time keeps to the work."
    )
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
            peak_megabytes(*settings, "logger=csv", f"steps={n}") for n in (0, steps, 10 * steps)
        )
        print(
            f"peak memory of {settings[0]} at ten times the steps: {long / short:.2f}×; {long:.0f} against {short:.0f} MB"
        )
