"""Jack's car rental, which is discounted and never ends. The optimal return is 574.948."""

from dataclasses import dataclass

import numpy as np

import pgtrain


@dataclass
class Jack(pgtrain.Env):
    max_cars: int = 20
    requests: tuple = (3, 4)
    returns: tuple = (3, 2)

    start = (10, 10)
    choices = 11  # move -5..5 cars
    discount = 0.9

    def restrict(self, state, mask):
        moves = np.arange(-5, 6)
        mask[0] = (moves <= state[0]) & (-moves <= state[1])

    def step(self, state, action, rng):
        move = action[0] - 5
        cars = np.minimum(state + np.array([-move, move]), self.max_cars)
        rented = np.minimum(cars, rng.poisson(self.requests))
        state[:] = np.minimum(cars - rented + rng.poisson(self.returns), self.max_cars)
        return 10 * rented.sum() - 2 * abs(move), 1, False
