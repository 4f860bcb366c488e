"""Perishable stock (De Moor and others, 2022), as an average cost.

The optimal cost is 15.92061, by value iteration.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import gamma

import pgtrain


@dataclass
class Perishable(pgtrain.EventEnv):
    life: int = 2
    lifo: bool = True
    order: float = 3
    short: float = 5
    waste: float = 7
    hold: float = 1

    choices = 11
    events = 41

    def __post_init__(self):
        self.start = np.zeros(self.life, dtype=int)  # stock by age, freshest first
        self.pmf = np.diff(gamma.cdf(np.arange(41) + 0.5, 4), prepend=0)

    def weigh(self, state, action, weights):
        weights[:] = self.pmf

    def apply(self, state, action, event, duration):
        demand = event
        for age in range(self.life) if self.lifo else range(self.life - 1, -1, -1):
            used = min(state[age], demand)
            state[age] -= used
            demand -= used
        cost = (
            self.order * action[0]
            + self.short * demand
            + self.waste * state[-1]
            + self.hold * state[:-1].sum()
        )
        state[:] = np.roll(state, 1)
        state[0] = action[0]
        return -cost, False
