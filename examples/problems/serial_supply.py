"""A serial supply chain (Clark and Scarf) of three stages, whose orders are real numbers.

The optimal cost is 47.66, at echelon levels 6.51, 12.01 and 22.70 (Snyder and Shen, Example 6.1).
"""

from dataclasses import dataclass

import pgtrain


@dataclass
class Serial(pgtrain.Env):
    holding: tuple = (7, 4, 2)  # local; stage 0 faces the customer
    stockout: float = 37.12

    start = (0.0, 5.0, 5.0, 5.0)  # stock at stages 0..2, and in transit to stage 2
    heads = 3
    choices = 1
    action_bounds = ((0, 10),) * 3

    def step(self, state, action, rng):
        to0, to1 = min(action[0], state[1]), min(action[1], state[2])
        state[0] += to0 - max(rng.normal(5, 1), 0)
        state[1] += to1 - to0
        state[2] += state[3] - to1
        state[3] = action[2]
        cost = self.stockout * max(-state[0], 0)
        for k in range(3):
            cost += self.holding[k] * max(state[k], 0)
        return -cost, 1, False
