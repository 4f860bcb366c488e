"""The benchmark models for peers, written over a batch, for NumPy or JAX as `xp`.

`step` takes states, actions and a uniform number a path. `features` scales pgtrain's observation.
Rewards are scaled to about 0.1 a step, and centred on a good policy's.
Queues are uniformised, so that reward a step is reward per unit time.
"""

import math

import numpy as np


def _draw(xp, weights, uniform):
    return (uniform[..., None] >= xp.cumsum(weights, -1)).sum(-1)


class CrissCross:
    """An action is the class that server 0 prefers."""

    size, choices, first_logits = 3, 2, np.zeros(2)
    moves = np.array([[1, 0, 0], [0, 0, 1], [-1, 1, 0], [0, 0, -1], [0, -1, 0], [0, 0, 0]], np.float32)

    def features(self, xp, states):
        return xp.sqrt(states) - 1

    def step(self, xp, states, actions, uniform):
        busy = states > 0
        first = busy[..., 0] & ((actions == 0) | ~busy[..., 2])
        rates = [0.6 + 0 * first, 0.6 + 0 * first, 2 * first, 2 * (~first & busy[..., 2]), busy[..., 1]]
        event = _draw(xp, xp.stack(rates, -1), 4.2 * uniform)
        return states + xp.asarray(self.moves)[event], 0.03 * (3 - states.sum(-1))


class LostSales:
    """Lead time 4. A period is charged its mean cost, as in pgtrain. Stock is capped, lest it pile up."""

    size, choices, most = 4, 13, 40
    demand = np.array([math.exp(-5) * 5**count / math.factorial(count) for count in range(most + 1)])
    first_logits = np.log([4**count / math.factorial(count) for count in range(choices)])
    """Orders start as Poisson with mean 4, as pgtrain's do."""
    left = np.arange(most + 1)[:, None] - np.arange(most + 1)
    cost = np.maximum(left, -4 * left) @ demand

    def features(self, xp, states):
        return (states - 5) / 4

    def step(self, xp, states, actions, uniform):
        stock, demand = states[..., 0], _draw(xp, xp.asarray(self.demand), uniform)
        after = xp.minimum(xp.maximum(stock - demand, 0) + states[..., 1], self.most)
        states = xp.stack([after, states[..., 2], states[..., 3], actions], -1)
        return states, 0.02 * (5 - xp.asarray(self.cost)[stock.astype(int)])


MODELS = {"criss_cross": CrissCross, "lost_sales": LostSales}
