"""One warehouse and ten stores, from Van Roy, Bertsekas, Lee and Tsitsiklis (1997).

Their order-up-to rule costs 1,302 a day in case 1, and 1,449 in case 2. The best published savings over it
are 9.4% and 12.1%.
"""

from dataclasses import dataclass

import torch

import pgtrain
from pgtrain.actions import Amount, Split

CASES = {1: (5, 14, 3, 2), 2: (0, 20, 5, 3)}
"""The mean and the deviation of a demand before it is cut at 0, and the days to the warehouse and a store."""


@dataclass
class Stores(pgtrain.BatchEnv):
    case: int = 1

    entities = ("stock", "due")
    actions = {"order": Amount(0, 100, whole=True), "ship": Split("warehouse", whole=True, keep=True)}

    def __post_init__(self):
        self.mean, self.deviation, supply_days, store_days = CASES[self.case]
        self.start = {
            "warehouse": 200.0,
            "coming": torch.full((supply_days - 1,), 80.0),
            "stock": torch.full((10,), 15.0),
            "due": torch.full((10, store_days - 1), 8.0),
        }

    def step(self, state, action):
        warehouse, coming, stock, due = (state[name] for name in self.start)
        ship = action["ship"].minimum((100 - stock - due.sum(2)).relu())
        kept = warehouse - ship.sum(1)
        order = action["order"].minimum((1000 - kept - coming.sum(1)).relu())

        demand = (self.mean + self.deviation * torch.randn_like(stock)).round().relu()
        unserved = (demand - stock).relu().sum(1)
        drawn = torch.binomial(unserved.detach().round(), torch.full_like(unserved, 0.8))
        willing = 0.8 * unserved + (drawn - 0.8 * unserved).detach()  # The draw, with its mean's gradient.
        delivered = willing.minimum(kept)

        coming, due = torch.cat([coming, order[:, None]], 1), torch.cat([due, ship[..., None]], 2)
        after = {
            "warehouse": kept - delivered + coming[:, 0],
            "coming": coming[:, 1:],
            "stock": (stock - demand).relu() + due[..., 0],
            "due": due[..., 1:],
        }
        return after, -(3 * (warehouse + stock.sum(1)) + 60 * (unserved - delivered)), 1, False
