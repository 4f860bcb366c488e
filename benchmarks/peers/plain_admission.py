"""The admission link as a user would write it: a `step`, and nothing else to help the trainer."""

import numpy as np

import pgtrain

NOBODY = 3


class Link(pgtrain.Env):
    """The state is the calls in progress by class, then the class that is asking. Action 1 accepts it."""

    start, choices = (0, 0, 0, NOBODY), 2
    capacity, fees = 10, (1.0, 2.0, 4.0)

    def step(self, state, action, rng):
        asking, reward = state[3], 0.0
        if asking != NOBODY and action[0] == 1 and state[0] + state[1] + state[2] < self.capacity:
            state[asking] += 1
            reward = self.fees[asking]
        rates = np.array([1.8, 1.6, 1.4, 0.6 * state[0], 0.5 * state[1], 0.4 * state[2]])
        event = rng.choice(6, p=rates / rates.sum())
        if event < 3:
            state[3] = event
        else:
            state[event - 3] -= 1
            state[3] = NOBODY
        return reward, 1 / rates.sum(), False
