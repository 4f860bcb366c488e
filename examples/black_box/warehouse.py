"""Stock with a lead time, in SimPy behind Gymnasium: pgtrain train env=gym env.id=warehouse:Warehouse-v0

An order arrives after two days, and demand that finds no stock is lost. A `TimeLimit` ends the episode, and
the policy does not see the date.
"""

import gymnasium as gym
import numpy as np
import simpy
from scipy.stats import poisson

DAYS, DEMAND, ROOM, LARGEST_ORDER, FIRST_STOCK = 100, 4.0, 40, 20, 12
HOLDING, LOST_SALE, DELIVERY = 1.0, 12.0, 10.0


class Warehouse(gym.Env):
    def __init__(self):
        self.observation_space = gym.spaces.Box(0, ROOM, (2,))
        self.action_space = gym.spaces.Discrete(LARGEST_ORDER + 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.clock, self.stock, self.due = simpy.Environment(), FIRST_STOCK, 0
        self.clock.process(self.customers())
        return np.float32([self.stock, self.due]), {}

    def customers(self):
        while True:
            yield self.clock.timeout(self.np_random.exponential(1 / DEMAND))
            if self.stock:
                self.stock -= 1
            else:
                self.cost += LOST_SALE

    def delivery(self, amount):
        self.due += amount
        yield self.clock.timeout(2 - 1e-9)  # It comes in just before the day's count.
        self.stock, self.due = min(self.stock + amount, ROOM), self.due - amount

    def step(self, action):
        self.cost = HOLDING * self.stock
        if action:
            self.cost += DELIVERY
            self.clock.process(self.delivery(int(action)))
        self.clock.run(self.clock.now + 1)
        return np.float32([self.stock, self.due]), -self.cost, False, False, {}


gym.register("Warehouse-v0", entry_point=Warehouse, max_episode_steps=DAYS)


def expected_return(act=None):
    """By backward induction: of `act`, from observations to actions, or else of the best policy by date."""
    stock, due = np.indices((ROOM + 1, LARGEST_ORDER + 1)).reshape(2, -1, 1)
    demand, orders = np.arange(40), np.arange(LARGEST_ORDER + 1)
    chances, following = poisson.pmf(demand, DEMAND), np.minimum((stock - demand).clip(0) + due, ROOM)
    moves = np.array([np.bincount(row, chances, ROOM + 1) for row in following])
    lost = (demand - stock).clip(0) @ chances
    costs = HOLDING * stock + LOST_SALE * lost[:, None] + DELIVERY * (orders > 0)
    chosen, values = act and act(np.hstack([stock, due])), np.zeros(len(stock))
    for _ in range(DAYS):
        by_order = moves @ values.reshape(ROOM + 1, -1) - costs
        values = by_order[np.arange(len(stock)), chosen] if act else by_order.max(axis=1)
    return values.reshape(ROOM + 1, -1)[FIRST_STOCK, 0]
