"""Stock with backorders, Poisson demand and a lead time of three periods. A base-stock rule is optimal."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import poisson

import pgtrain


@dataclass
class Backlog(pgtrain.Env):
    demand: float = 6.0
    penalty: float = 19.0

    start = (0, 0, 0)  # The net stock, and the two orders on their way.
    choices = 21

    def step(self, state, action, rng):
        level = state[0] - rng.poisson(self.demand)
        state[:] = level + state[1], state[2], action[0]
        return -(max(level, 0) + self.penalty * max(-level, 0)), 1.0, False

    def optimum(self):
        """A newsvendor on the demand of four periods."""
        total = np.arange(200)
        costs = [np.maximum(level - total, self.penalty * (total - level)) for level in total]
        return -(np.array(costs) @ poisson.pmf(total, 4 * self.demand)).min()
