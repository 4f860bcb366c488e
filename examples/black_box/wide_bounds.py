"""Lost sales with a lead of five days: pgtrain train env=gym env.id=wide_bounds:Store-v0

An order may be up to 4,000, where a good one is under 200. Each episode draws its own demand and prices, and
shows them, so returns differ a hundredfold. Ordering 90% of the mean demand each day earns 183,450.
"""

import gymnasium as gym
import numpy as np

DAYS, ROOM = 90, 4000


class Store(gym.Env):
    def __init__(self):
        self.action_space = gym.spaces.Box(np.float32([0]), np.float32([ROOM]))
        self.observation_space = gym.spaces.Box(0, np.float32([ROOM] * 5 + [200, 100, 100, 5]))
        self.rng = np.random.default_rng()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        mean, price = self.rng.uniform(0, 200), self.rng.uniform(0, 100)
        cost = self.rng.uniform(0, price)
        holding = self.rng.uniform(0, min(cost, 5))
        self.seen, self.day = np.array([0, 0, 0, 0, 0, mean, price, cost, holding]), 0
        return self.seen, {}

    def step(self, action):
        line, (mean, price, cost, holding) = self.seen[:5], self.seen[5:]
        bought, sold = min(action[0], ROOM - line.sum()), min(line[0], self.rng.poisson(mean))
        left = line[0] - sold
        self.seen, self.day = np.array([left + line[1], *line[2:], bought, *self.seen[5:]]), self.day + 1
        return self.seen, price * sold - cost * bought - holding * left, self.day >= DAYS, False, {}


gym.register("Store-v0", entry_point=Store)


def rule(seen):
    return 0.9 * seen[:, 5:6]


def expected_return(act=rule, episodes=1000):
    """The mean return of `act`, from observations to actions, over a fixed set of episodes."""
    stores = [Store() for _ in range(episodes)]
    for number, store in enumerate(stores):
        store.rng = np.random.default_rng(number)
    seen, total = np.array([store.reset()[0] for store in stores]), 0.0
    for _ in range(DAYS):
        steps = [store.step(action) for store, action in zip(stores, act(seen), strict=True)]
        seen, total = np.array([step[0] for step in steps]), total + sum(step[1] for step in steps)
    return total / episodes
