"""The access-control queue of Sutton and Barto (2nd edition, Example 10.2).

The optimal average reward is 2.747642, by value iteration.
"""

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
        for _ in range(self.servers - free):
            free += rng.random() < self.p_free
        state[:] = free, self.priorities[rng.integers(4)]
        return reward, 1, False
