"""Topaloglu's network, with a list of dicts. Its data file is not part of pgtrain."""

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
        self.products = []
        for o, d, _, fare in rows[11:51]:
            o, d = int(o), int(d)
            route = [legs[o, d]] if (o, d) in legs else [legs[o, 0], legs[0, d]]
            self.products.append({"legs": route, "fare": float(fare)})
        self.p = np.array([[float(x) for x in r[6::6]] for r in rows[51:]])
        self.start = [*self.capacity, 0, 0]  # seats, period, requested product

    def reset(self, state, rng):
        state[:] = [*self.capacity, 0, rng.choice(40, p=self.p[0])]

    def restrict(self, state, mask):
        mask[0, 1] = all(state[leg] > 0 for leg in self.products[state[-1]]["legs"])

    def step(self, state, action, rng):
        product = self.products[state[-1]]
        if action[0]:
            state[product["legs"]] -= 1
        state[-2] += 1
        if state[-2] < 200:
            state[-1] = rng.choice(40, p=self.p[state[-2]])
        return product["fare"] * action[0], 1, state[-2] == 200
