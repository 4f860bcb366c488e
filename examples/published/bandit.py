"""A restless bandit on which no index works, from Gast, Gaujal and Yan. Exactly 40% of n arms are pulled.

A linear program bounds the reward at 0.1238002 an arm. The ID policy of Hong, Xie, Chen and Wang (2024)
earns 96.2% of that at n=100, and 98.9% at n=1000.
"""

from dataclasses import dataclass

import numpy as np

import pgtrain

PAY = np.array([0.37401552, 0.11740814, 0.07866135])
RESTING = np.array(
    [
        [0.02232142, 0.10229283, 0.87538575],
        [0.03426605, 0.17175704, 0.79397691],
        [0.52324756, 0.45523298, 0.02151947],
    ]
)
PULLED = np.array(
    [
        [0.14874601, 0.30435809, 0.54689589],
        [0.56845754, 0.41117331, 0.02036915],
        [0.25265570, 0.27310439, 0.47423990],
    ]
)


@dataclass
class Bandit(pgtrain.Env):
    """The arms are alike, so the state counts those in each of the three conditions.

    An action says how many of the first two kinds to pull, from 0 for the fewest allowed to 1 for the most.
    """

    n: int = 100

    action_bounds, heads = (0, 1), 2

    def __post_init__(self):
        self.start = (self.n // 3, self.n // 3, self.n - self.n // 3 * 2)

    def step(self, state, action, rng):
        pulls, reward, after = 2 * self.n // 5, 0.0, np.zeros(3, np.int64)
        for kind in range(3):
            fewest, most = max(pulls - state[kind + 1 :].sum(), 0), min(pulls, state[kind])
            pulled = fewest + round((most - fewest) * action[min(kind, 1)])
            after += rng.multinomial(pulled, PULLED[kind]) + rng.multinomial(
                state[kind] - pulled, RESTING[kind]
            )
            pulls, reward = pulls - pulled, reward + PAY[kind] * pulled
        state[:] = after
        return reward / self.n, 1, False
