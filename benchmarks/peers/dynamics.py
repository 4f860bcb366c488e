"""The benchmark models for peers, written over a batch, for NumPy or JAX as `xp`.

`step` takes states, actions and a uniform number a path. `features` scales pgtrain's observation.
Rewards are scaled to about 0.1 a step, and centred on a good policy's.
Queues are uniformised, so that reward a step is reward per unit time.
"""

import math

import numpy as np


def _draw(xp, weights, uniform):
    return (uniform[..., None] >= xp.cumsum(weights, -1)).sum(-1)


class Admission:
    """The state is the observation: calls by class, then a one-hot of the arriving class."""

    size, choices, first_logits = 6, 2, np.zeros(2)

    def features(self, xp, states):
        return states * xp.array([1 / 3] * 3 + [1] * 3) - xp.array([1] * 3 + [0] * 3)

    def step(self, xp, states, actions, uniform):
        calls, arriving = states[..., :3], states[..., 3:]
        admitted = arriving * ((actions == 1) & (calls.sum(-1) < 10))[..., None]
        calls = calls + admitted
        rates = xp.concatenate([0 * calls + xp.array([1.8, 1.6, 1.4]), calls * xp.array([0.6, 0.5, 0.4])], -1)
        event = _draw(xp, rates, 10.8 * uniform)[..., None] == xp.arange(6)
        states = xp.concatenate([calls - event[..., 3:], event[..., :3]], -1)
        return states, admitted @ xp.array([0.1, 0.2, 0.4]) - 0.08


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


class Grid:
    """Size 50, with the paper's six features standardised and decorrelated as in pgtrain."""

    size, choices, side, cap = 2, 4, 50, 200
    moves = np.array([(-1, 0), (0, 1), (1, 0), (0, -1)])

    def __init__(self):
        cells = self._terms(np.indices((self.side, self.side)).reshape(2, -1).T)
        self.shift, self.scale = cells.mean(0), cells.std(0)
        variances, axes = np.linalg.eigh(np.corrcoef(cells.T))
        self.mix = axes / np.sqrt(variances + 0.02) @ axes.T

    def _terms(self, states):
        row, column = states[..., 0], states[..., 1]
        return np.stack([row, row**2, column, column**2, (row + column) % 2, self.side * row + column], -1)

    def features(self, xp, states):
        return (self._terms(states) - self.shift) / self.scale @ self.mix

    def step(self, xp, states, actions, uniform):
        """It also says where the episode has ended."""
        turn = (uniform < 0.05) * 1 - (uniform > 0.95)
        states = np.clip(states + self.moves[(actions + turn) % 4], 0, self.side - 1)
        distance = 2 * (self.side - 1) - states.sum(-1)
        return states, np.where(distance > 0, -distance / (5 * self.side), self.side**2), distance == 0


MODELS = {"admission": Admission, "criss_cross": CrissCross, "lost_sales": LostSales}
