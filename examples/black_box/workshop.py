"""Machine replacement, in SimPy behind Gymnasium: pgtrain train env=gym env.id=workshop:Workshop-v0

Three machines wear at their own rates, and any may be replaced each week. One visit by the fitter serves for
all. The policy sees the weeks that are left, and the model truncates its own episodes.
"""

from functools import reduce

import gymnasium as gym
import numpy as np
import simpy
from scipy.stats import poisson

WEEKS, WEAR_RATES, BROKEN = 52, (0.3, 0.5, 0.8), 6
RUNNING = np.array([0, 10, 20, 40, 70, 110, 600.0])
"""A week's cost, by the wear at its end."""
VISIT, MACHINE = 300.0, 150.0


class Workshop(gym.Env):
    def __init__(self):
        self.observation_space = gym.spaces.Box(0, WEEKS, (len(WEAR_RATES) + 1,))
        self.action_space = gym.spaces.MultiBinary(len(WEAR_RATES))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.clock, self.wear = simpy.Environment(), np.zeros(len(WEAR_RATES), int)
        for number in range(len(WEAR_RATES)):
            self.clock.process(self.machine(number))
        return np.float32([*self.wear, WEEKS]), {}

    def machine(self, number):
        while True:
            yield self.clock.timeout(self.np_random.exponential(1 / WEAR_RATES[number]))
            self.wear[number] = min(self.wear[number] + 1, BROKEN)

    def step(self, action):
        self.wear[action == 1] = 0
        self.clock.run(self.clock.now + 1)
        cost = VISIT * action.any() + MACHINE * action.sum() + RUNNING[self.wear].sum()
        return np.float32([*self.wear, WEEKS - self.clock.now]), -cost, False, self.clock.now >= WEEKS, {}


gym.register("Workshop-v0", entry_point=Workshop)


def expected_return(act=None):
    """By backward induction: of `act`, from observations to actions, or else of the best policy."""
    count, rise = len(WEAR_RATES), np.arange(BROKEN + 1) - np.arange(BROKEN + 1)[:, None]
    each = [np.c_[poisson.pmf(rise[:, :-1], rate), poisson.sf(rise[:, -1] - 1, rate)] for rate in WEAR_RATES]
    moves, shape = reduce(np.kron, each), (BROKEN + 1,) * count
    wear, actions = (np.indices(sizes).reshape(count, -1).T for sizes in (shape, (2,) * count))
    renewed = np.ravel_multi_index((wear * (1 - actions[:, None])).T, shape)
    fitting, values = VISIT * actions.any(axis=1) + MACHINE * actions.sum(axis=1), np.zeros(len(wear))
    for left in range(1, WEEKS + 1):
        by_action = (moves @ (values - RUNNING[wear].sum(axis=1)))[renewed] - fitting
        chosen = act and np.ravel_multi_index(act(np.c_[wear, np.full(len(wear), left)]).T, (2,) * count)
        values = by_action[np.arange(len(wear)), chosen] if act else by_action.max(axis=1)
    return values[0]
