"""Routing to three unbounded queues, in continuous time. The optimal cost is 5.24979."""

from dataclasses import dataclass, field

import numpy as np

import pgtrain


@dataclass
class Routing(pgtrain.EventEnv):
    arrival: float = 4.0
    rates: list = field(default_factory=lambda: [3.0, 1.5, 0.5])

    start = (0, 0, 0)
    choices = 3
    events = 4
    continuous_time = True

    def weigh(self, state, action, weights):
        weights[0] = self.arrival
        weights[1:] = np.where(state > 0, self.rates, 0)

    def apply(self, state, action, event, duration):
        cost = sum(state) * duration
        if event == 0:
            state[action[0]] += 1
        else:
            state[event - 1] -= 1
        return -cost, False

    def regenerates(self, state):
        return not any(state)
