"""When to exercise a Bermudan call on the largest of n prices, on ten dates over three years.

Becker, Cheridito and Jentzen (2019) reach 69.582 at n=50 and 116.235 at n=500. Their upper bounds are
69.889 and 116.616.
"""

from dataclasses import dataclass

import numpy as np

import pgtrain
from pgtrain.actions import Choice


@dataclass
class MaxCall(pgtrain.Env):
    n: int = 50

    actions = {"exercise": Choice(2)}
    episodic = True

    def __post_init__(self):
        self.start = {"date": 0, "price": np.full(self.n, 100.0)}

    def observe(self, state):
        """The prices are alike, so only their ranks matter, and the largest matter most."""
        return {"date": state["date"], "largest": np.sort(state["price"])[-5:]}

    def step(self, state, action, rng):
        if action["exercise"] or state["date"] == 9:
            return np.exp(-0.05 * state["date"] / 3) * max(state["price"].max() - 100, 0.0), 1, True
        state["price"] *= np.exp(-0.07 / 3 + 0.2 / 3**0.5 * rng.normal(size=self.n))
        state["date"] += 1
        return 0.0, 1, False
