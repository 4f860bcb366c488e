"""Which bookings to accept on a network of 8 legs and 40 products, over 200 periods.

`path` is Topaloglu's (2009) instance rm_200_4_1.0_4.0, which is not part of pgtrain. His Lagrangian policy
earns 20,018 on it, and his upper bound is 20,439. The state's last entry is a label: the product asked for.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pgtrain


@dataclass
class Network(pgtrain.Env):
    path: str = "rm_200_4_1.0_4.0.txt"

    choices = 2
    episodic = True
    horizon = 200

    def __post_init__(self):
        rows = [
            line.split()
            for line in Path(self.path).read_text().splitlines()
            if line.strip() and line[0] != "#"
        ]
        legs = {(int(a), int(b)): i for i, (a, b, _) in enumerate(rows[2:10])}
        self.capacity = [int(r[2]) for r in rows[2:10]]
        self.uses, self.fare = np.zeros((40, 8), dtype=int), np.zeros(40)
        for j, (o, d, _, fare) in enumerate(rows[11:51]):
            o, d = int(o), int(d)
            self.uses[j, [legs[o, d]] if (o, d) in legs else [legs[o, 0], legs[0, d]]] = 1
            self.fare[j] = float(fare)
        self.p = np.array([[float(x) for x in r[6::6]] for r in rows[51:]])
        self.start = [*self.capacity, 0, 0]  # seats, period, requested product

    def reset(self, state, rng):
        state[:8] = self.capacity
        state[8] = 0
        state[9] = rng.pick(self.p[0], 1.0)

    def restrict(self, state, mask):
        mask[0, 1] = np.all(state[:8] >= self.uses[state[9]])

    def step(self, state, action, rng):
        product = state[9]
        state[:8] -= action[0] * self.uses[product]
        state[8] += 1
        if state[8] < 200:
            state[9] = rng.pick(self.p[state[8]], 1.0)
        return self.fare[product] * action[0], 1, state[8] == 200
