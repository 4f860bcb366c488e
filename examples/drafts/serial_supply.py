"""A serial supply chain, with real orders and tuples for arrays."""

from dataclasses import dataclass

import numpy as np

import pgtrain


@dataclass
class Serial(pgtrain.Env):
    holding: tuple = (7, 4, 2)  # local; stage 0 faces the customer
    stockout: float = 37.12

    start = [5.0] * 7  # stock at stages 0..2, then in transit: to 0, to 1, to 2 (due next), to 2 (due later)
    heads = 3
    action_bounds = (0, 10)

    def step(self, state, action, rng):
        stock, transit = state[:3], state[3:]
        stock += transit[:3]
        stock[0] -= max(rng.normal(5, 1), 0)
        shipped = np.minimum(action, np.append(stock[1:], np.inf))
        stock[1:] -= shipped[:2]
        transit[:] = [shipped[0], shipped[1], transit[3], shipped[2]]
        cost = np.dot(self.holding, np.maximum(stock, 0)) + self.stockout * max(-stock[0], 0)
        cost += self.holding[1] * transit[0] + self.holding[2] * transit[1]
        return -cost, 1, False
