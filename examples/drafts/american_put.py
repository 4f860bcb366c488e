"""Longstaff and Schwartz's American put."""

import math
from dataclasses import dataclass

import numpy as np

import pgtrain


@dataclass
class Put(pgtrain.Env):
    spot: float = 36.0
    strike: float = 40
    r: float = 0.06
    sigma: float = 0.2
    dates: int = 50

    choices = 2
    episodic = True

    def __post_init__(self):
        self.start = (self.spot, 0)
        self.dt = 1 / self.dates
        self.discount = math.exp(-self.r * self.dt)

    def payoff(self, price):
        return max(self.strike - price, 0)

    def step(self, state, action, rng):
        price, t = state
        if action[0] == 1 or t == self.dates:
            return self.payoff(price), self.dt, True
        state[0] = price * np.exp(
            (self.r - self.sigma**2 / 2) * self.dt + self.sigma * np.sqrt(self.dt) * rng.standard_normal()
        )
        state[1] += 1
        return 0, self.dt, False
