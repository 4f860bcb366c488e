"""Jack's car rental, from Sutton and Barto (Example 4.2).

The optimal discounted return from (10, 10) is 574.948, by value iteration.
"""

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
    episodic = True
    horizon = 100  # 0.9**100 is 3e-5

    def restrict(self, state, mask):
        moves = np.arange(-5, 6)
        mask[0] = (moves <= state[0]) & (-moves <= state[1])

    def step(self, state, action, rng):
        move = action[0] - 5
        cars = np.minimum(state + np.array([-move, move]), self.max_cars)
        rented = np.minimum(cars, np.array([rng.poisson(m) for m in self.requests]))
        state[:] = np.minimum(cars - rented + np.array([rng.poisson(m) for m in self.returns]), self.max_cars)
        return 10 * rented.sum() - 2 * abs(move), 1, False
