"""Spend a real share of one's wealth in each of 20 years, for the most log utility. The rest is invested."""

import math
from dataclasses import dataclass

import pgtrain


@dataclass
class Savings(pgtrain.Env):
    growth: float = 0.03

    start = (1000.0, 20.0)  # Wealth, and the years left.
    choices = 1
    action_bounds = ((0.001, 0.999),)
    episodic = True
    horizon = 20

    def step(self, state, action, rng):
        spent = action[0] * state[0]
        state[:] = (state[0] - spent) * math.exp(rng.normal(self.growth, 0.15)), state[1] - 1
        return math.log(spent), 1.0, False

    def optimum(self):
        """With n years left the best share is 1/n, and 0.999 in the last."""
        return 20 * math.log(1000 / 20) + 190 * self.growth + math.log(0.999)
