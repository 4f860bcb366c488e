"""Lost sales: Poisson(5) demand, a holding cost of 1, and orders that take `lead` periods.

The optimal cost at lead 4 is 6.83594 (Zipkin, 2008, prints 6.84). At lead 10 the best published is 7.6755
(Temizoz and others, 2025). Random orders pile up stock without bound.
"""

from dataclasses import dataclass

import pgtrain


@dataclass
class LostSales(pgtrain.Env):
    lead: int = 4
    penalty: float = 9.0

    choices = 13

    @property
    def start(self):
        return [0] * self.lead  # The stock, then the orders on their way.

    def step(self, state, action, rng):
        demand = rng.poisson(5.0)
        left = max(state[0] - demand, 0)
        cost = left + self.penalty * max(demand - state[0], 0)
        for due in range(self.lead - 1):
            state[due] = state[due + 1]
        state[-1] = action[0]
        state[0] += left
        return -cost, 1.0, False
