"""Criss-cross BM as a user would write it: a `step`, and nothing else to help the trainer."""

import numpy as np

import pgtrain


class Network(pgtrain.Env):
    """The state is the jobs in each class. Server 0 prefers class 0 under action 0, and otherwise class 2."""

    start, choices = (0, 0, 0), 2

    def step(self, state, action, rng):
        first = state[0] > 0 and (action[0] == 0 or state[2] == 0)
        third = state[2] > 0 and not first
        rates = np.array([0.6, 0.6, 2.0 * first, 2.0 * third, 1.0 * (state[1] > 0)])
        jobs, duration = state[0] + state[1] + state[2], 1 / rates.sum()
        event = rng.choice(5, p=rates * duration)
        if event == 0:
            state[0] += 1
        elif event == 1:
            state[2] += 1
        elif event == 2:
            state[0] -= 1
            state[1] += 1
        elif event == 3:
            state[2] -= 1
        else:
            state[1] -= 1
        return -jobs * duration, duration, False
