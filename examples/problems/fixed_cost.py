"""Stock with backorders and a fixed cost for each order.

The optimal rule orders up to 65 once the level is 15 or less, and costs 50.406 (Zheng and Federgruen, 1991).
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import poisson

import pgtrain


@dataclass
class SS(pgtrain.EventEnv):
    mean: float = 21
    h: float = 1
    p: float = 9
    K: float = 64

    start = (0,)
    choices = 101
    events = 60

    def __post_init__(self):
        self.pmf = poisson.pmf(np.arange(self.events), self.mean)

    def restrict(self, state, mask):
        mask[0, 120 - state[0] + 1 :] = False

    def weigh(self, state, action, weights):
        weights[:] = self.pmf

    def apply(self, state, action, event, duration):
        order = action[0]
        level = state[0] + order - event
        state[0] = max(level, -40)
        return -(self.K * (order > 0) + self.h * max(level, 0) + self.p * max(-level, 0)), False


class Unbounded(SS):
    """The same without the limits of -40 and 120, so that its states cannot be listed."""

    restrict = pgtrain.Env.restrict

    def apply(self, state, action, event, duration):
        state[0] += action[0] - event
        return -(self.K * (action[0] > 0) + self.h * max(state[0], 0) + self.p * max(-state[0], 0)), False


@dataclass
class OrderUpTo:
    s: int = 5
    S: int = 30

    def __call__(self, observation):
        return self.S - observation[0] if observation[0] <= self.s else 0


class WithRule(Unbounded):
    def baselines(self):
        return {"(s, S)": OrderUpTo()}
