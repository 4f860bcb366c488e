"""Run a boiler gently, hard, or clean it. Run hard with too much scale it may burst, which is for good."""

from dataclasses import dataclass

import numpy as np

import pgtrain

GENTLE, HARD, CLEAN = range(3)


@dataclass
class Boiler(pgtrain.Env):
    safe_below: int = 6
    burst_chance: float = 0.02

    start = (0, 0)  # The scale, and whether it has burst.
    choices = 3

    def step(self, state, action, rng):
        if state[1]:
            return 0.0, 1.0, False
        if action[0] == CLEAN:
            state[0] = max(state[0] - 3, 0)
            return -10.0, 1.0, False
        earned = (5.0 + 4.0 * action[0]) * (1 - state[0] / 40)
        if action[0] == HARD and state[0] >= self.safe_below and rng.random() < self.burst_chance:
            state[1] = 1
        state[0] = min(state[0] + (rng.random() < 0.2 + 0.7 * action[0]) * (1 + 2 * action[0]), 30)
        return earned, 1.0, False

    def optimum(self):
        """By relative value iteration over the actions that cannot burst it."""
        scale, values = np.arange(31), np.zeros(31)
        for _ in range(20_000):
            rise = [values[np.minimum(scale + more, 30)] - values for more in (1, 3)]
            hard = np.where(scale < self.safe_below, 9 * (1 - scale / 40) + 0.9 * rise[1], -np.inf)
            clean = values[np.maximum(scale - 3, 0)] - values - 10
            change = np.max([5 * (1 - scale / 40) + 0.2 * rise[0], hard, clean], axis=0)
            values += (change - change[0]) / 2
        return change[0]
