"""Choose the speed of one server, at a cost of its square. At random speeds the queue is unstable."""

from dataclasses import dataclass

import numpy as np

import pgtrain


@dataclass
class Speed(pgtrain.Env):
    arrival: float = 3.0

    start = (0,)
    choices = 6

    def step(self, state, action, rng):
        duration = rng.exponential(1 / (self.arrival + action[0]))
        cost = (state[0] + action[0] ** 2) * duration
        if rng.random() * (self.arrival + action[0]) < self.arrival:
            state[0] += 1
        elif state[0] > 0:
            state[0] -= 1
        return -cost, duration, False

    def optimum(self):
        """By relative value iteration, with room for 200 jobs."""
        jobs, speeds, values, rate = np.arange(200), np.arange(6)[:, None], np.zeros(200), self.arrival + 6
        for _ in range(20_000):
            up, down = values[np.minimum(jobs + 1, 199)] - values, values[np.maximum(jobs - 1, 0)] - values
            change = (self.arrival * up + speeds * down - jobs - speeds**2).max(axis=0)
            values += (change - change[0]) / rate
        return change[0]
