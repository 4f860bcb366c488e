"""What pgtrain adds to a SimPy and a Ciw simulation's own time, and what a second core gives."""

import time
from functools import partial

import numpy as np
import torch

import pgtrain
from benchmarks.common import side_by_side
from examples.ciw_routing import Dispatch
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
    learner = race.trials[0].learner

    def speed() -> float:
        torch.set_num_threads(cores)
        before, started = learner.steps, time.perf_counter()
        while learner.steps < before + steps:
            learner.advance(steps)
        return (learner.steps - before) / (time.perf_counter() - started)

    speed()
    return speed


def main() -> None:
    for model, rule, steps in CASES:
        name, (one, two) = type(model).__name__, (training(model, steps, cores) for cores in (1, 2))
        side_by_side(
            f"{name}: the bare simulation, against training on one core",
            partial(bare, model, rule, steps),
            one,
        )
        side_by_side(f"{name}: training on two cores, against one", two, one)
