"""A product that keeps for three days: the least cost of stock and waste that fills 95% of demand.

Cost a period: the optimum is 3.323.
"""

import pgtrain


class Fresh(pgtrain.Env):
    start, choices = (0, 0, 0), 11
    at_least = {"fill": 0.95}

    def step(self, state, action, rng):
        short = demand = rng.poisson(4.0)
        for age in range(3):
            sold = min(short, state[age])
            state[age] -= sold
            short -= sold
        waste, stock = state[0], state[1] + state[2]
        state[:] = state[1], state[2], action[0]
        kpis = {"fill": (demand - short, demand), "waste": waste, "stock": stock}
        return -(5.0 * waste + stock), 1, False, kpis
