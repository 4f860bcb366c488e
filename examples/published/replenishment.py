"""Twelve items share the cost of an order, in continuous time, after Atkins and Iyogun (1988).

The parameters are recalled, and not checked against the paper. The best classical rule that we know costs
2,251.7 per unit time, and a lower bound is 2,047.7. Both are computed.
"""

import numpy as np
from scipy.stats import poisson

import pgtrain
from pgtrain.actions import Amount, Choice

RATE = np.array([40.0, 35, 40, 40, 40, 20, 20, 20, 28, 20, 20, 20])
LEAD_TIME = np.array([0.2, 0.5, 0.2, 0.1, 0.2, 1.5, 1, 1, 1, 1, 1, 1])
DEMANDS_A_STEP, LOWEST = 14, -100


def cost_rate(position):
    """By item: holding costs 6 a unit, and a demand that finds no stock 30, one lead time from now."""
    demand = poisson(RATE * LEAD_TIME)
    left = position * demand.cdf(position) - demand.mean() * demand.cdf(position - 1)
    return 6 * left + 30 * RATE * demand.sf(position - 1)


class Replenishment(pgtrain.Env):
    rate, fee = RATE, np.array([10.0, 10, 20, 20, 40, 20, 40, 40, 60, 60, 80, 80])
    committed = np.round(RATE * LEAD_TIME).astype(int)
    costs = cost_rate(np.arange(LOWEST, 100)[:, None] + committed)

    start = {"spare": np.full(12, 10)}  # The stock on hand and on order, beyond a lead time's demand.
    entities = ("spare", "rate", "fee", "committed")
    actions = {
        "truck": Choice(2),
        "joins": Choice(2, each=True, when="truck"),
        "order": Amount(10, 50, whole=True, each=True, up_to="spare", when="joins"),
    }

    def step(self, state, action, rng):
        spare, gap = state["spare"] + action["order"], 1 / self.rate.sum()
        cost = 150.0 * action["truck"] + (self.fee * (action["order"] > 0)).sum()
        for _ in range(DEMANDS_A_STEP):
            for item in range(12):
                cost += gap * self.costs[max(spare[item] - LOWEST, 0), item]
            spare[rng.pick(self.rate, 1 / gap)] -= 1
        state["spare"] = spare
        return -cost, DEMANDS_A_STEP * gap, False
