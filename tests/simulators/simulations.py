"""Small simulations, as users write them."""

import random
import time
from dataclasses import dataclass
from random import expovariate

import numpy as np

import pgtrain

SCALE = 1.0
waiting = []


def naor(threshold, arrival=0.9, fee=10.0):
    """The reward per unit time of admitting while fewer than this many are inside an M/M/1 queue."""
    chances = arrival ** np.arange(threshold + 1)
    chances /= chances.sum()
    return arrival * fee * (1 - chances[-1]) - chances @ np.arange(threshold + 1)


@dataclass
class Below:
    threshold: int = 2

    def __call__(self, observation):
        return observation[0] < self.threshold


class Loop(pgtrain.Simulation):
    """Naor's queue, on global random numbers, with methods whose names `Env` uses too."""

    choices = 2

    def start(self):
        self.inside, self.now = 0, 0.0

    def step(self, agent):
        rate = 0.9 + (self.inside > 0)
        self.now += (lasted := expovariate(rate))
        agent.earn(-SCALE * self.inside * lasted)
        if np.random.rand() * rate > 0.9:
            self.inside -= 1
        elif agent.decide(self.inside, time=self.now):
            self.inside += 1
            agent.earn(SCALE * 10)

    def run(self, agent, rng):
        self.start()
        while True:
            self.step(agent)

    def regenerates(self, observation):
        return observation[0] == 0

    def truncates(self, observation):
        return observation[0] <= 1


class WithARule(Loop):
    def baselines(self):
        return {"threshold": Below()}


class Picks(pgtrain.Simulation):
    """Three periods. The best feasible choices pay 2 + 1 a period, and 5 is earned before the first."""

    choices = (4, 2)

    def run(self, agent, rng):
        agent.earn(5)
        for period in range(3):
            first, second = agent.decide([period, rng.random()], mask=[[1, 1, 1, 0], [1, 1]])
            assert first < 3
            assert second < 2
            agent.earn(first + second)


class Aim(pgtrain.Simulation):
    action_bounds = (-1, 1)

    def run(self, agent, rng):
        while True:
            target = rng.uniform(-0.5, 0.5)
            aim = agent.decide([target])
            assert -1 <= aim <= 1
            agent.earn(-((aim - target) ** 2))


class Sleeper(pgtrain.Simulation):
    choices, episodic = 2, False

    def run(self, agent, rng):
        while True:
            time.sleep(0.004)
            agent.earn(agent.decide([random.random()]))


class SharesAList(pgtrain.Simulation):
    choices = 2

    def run(self, agent, rng):
        while True:
            waiting.append(agent.decide([len(waiting)]))
