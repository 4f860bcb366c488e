"""What pgtrain adds to a SimPy and a Ciw simulation's own time, and what a second core gives.

`simulation:examples` instead trains both by the default command, and scores the policies exactly.
"""

import os
import tempfile
import time
from functools import partial

import numpy as np
import torch

import pgtrain
from benchmarks.common import side_by_side
from benchmarks.processes import PGTRAIN, ROOT, measured
from examples.ciw_routing import Dispatch
from examples.problems.routing import Routing
from examples.simpy_admission import Shop
from pgtrain.estimators import Auto
from pgtrain.estimators.ranks import ALONE
from pgtrain.training.job import Job
from pgtrain.training.settings import Settings
from pgtrain.training.starting import start

CASES = (
    (Shop(), lambda inside: inside[0] < 4, 100_000),
    (Dispatch(), lambda queues: int(queues[0] > 2 * queues[1]), 30_000),
)
"""A model, a rule that is about as good as the trained policy, and the decisions to time."""


class Bare:
    """The least that a script needs of an agent."""

    def __init__(self, rule) -> None:
        self.rule, self.earned, self.decisions = rule, 0.0, 0

    def decide(self, observation, time=None):
        self.decisions += 1
        return self.rule(observation)

    def earn(self, amount: float) -> None:
        self.earned += amount


def bare(model: pgtrain.Simulation, rule, steps: int) -> float:
    agent, started = Bare(rule), time.perf_counter()
    model.run(agent, np.random.default_rng(0), until=steps / model.arrival_rate)
    return agent.decisions / (time.perf_counter() - started)


def training(model: pgtrain.Simulation, steps: int, cores: int):
    """A function that gives the steps a second of the next updates of `algo=auto`'s learner."""
    torch.set_num_threads(cores)
    race, _ = start(Job(model, None, Auto(), Settings()), ALONE, None, torch.device("cpu"))
    learner = race.runs[0].learner

    def speed() -> float:
        torch.set_num_threads(cores)
        before, started = learner.steps, time.perf_counter()
        while learner.steps < before + steps:
            learner.advance(steps)
        return (learner.steps - before) / (time.perf_counter() - started)

    speed()
    return speed


def _shop_gap(policy: pgtrain.Policy) -> float:
    """By the formula for an M/M/1 queue with limited room."""

    def rate(room: int) -> float:
        chances = 0.9 ** np.arange(room + 1) / (0.9 ** np.arange(room + 1)).sum()
        return 9 * (1 - chances[-1]) - chances @ np.arange(room + 1)

    return 1 - rate(policy.act(np.arange(50.0)[:, None], greedy=True).tolist().index(0)) / rate(4)


def _dispatch_gap(policy: pgtrain.Policy, arrival: float) -> float:
    report = pgtrain.evaluate(Routing(arrival=arrival), policy)
    return report["greedy_objective"] / report["optimum"] - 1


def examples(seeds: int = 3) -> None:
    for target, keys, gap in (
        ("simpy_admission.Shop", [], _shop_gap),
        ("ciw_routing.Dispatch", [], partial(_dispatch_gap, arrival=2.5)),
        ("ciw_routing.Dispatch", ["env.arrival_rate=4"], partial(_dispatch_gap, arrival=4.0)),
    ):
        for seed in range(1 if keys else seeds):
            with tempfile.TemporaryDirectory() as out:
                keys_here = f"env._target_={target}", *keys, f"seed={seed}", "logger=csv", f"out={out}"
                process = measured(
                    [*PGTRAIN, "train", *keys_here], os.environ | {"PYTHONPATH": str(ROOT / "examples")}
                )
                found = gap(pgtrain.load_policy(out))
            print(
                f"{process.output}\n{' '.join(keys_here[:-2])}: gap {found:.2%} in {process.seconds:.0f} s",
                flush=True,
            )


def main(*parts: str) -> None:
    if "examples" in parts:
        examples()
        return
    for model, rule, steps in CASES:
        name, (one, two) = type(model).__name__, (training(model, steps, cores) for cores in (1, 2))
        side_by_side(
            f"{name}: the bare simulation, against training on one core",
            partial(bare, model, rule, steps),
            one,
        )
        side_by_side(f"{name}: training on two cores, against one", two, one)
