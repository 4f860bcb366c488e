"""Sutton and Barto's access control, with NumPy's drawing methods. The optimum is 2.747642."""

from dataclasses import dataclass

import pgtrain


@dataclass
class Access(pgtrain.Env):
    servers: int = 10
    p_free: float = 0.06
    priorities: tuple = (1, 2, 4, 8)

    start = (10, 1)  # free servers, priority of the head of the queue
    choices = 2

    def step(self, state, action, rng):
        free, priority = state
        reward = 0
        if action == 1 and free > 0:
            free -= 1
            reward = priority
        free += rng.binomial(self.servers - free, self.p_free)
        state[:] = free, rng.choice(self.priorities)
        return reward, 1, False
