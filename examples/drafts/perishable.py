"""Perishable stock, with a dict of costs, a text option and np.roll."""

from dataclasses import dataclass, field

import numpy as np

import pgtrain


@dataclass
class Perishable(pgtrain.Env):
    life: int = 2
    issue: str = "lifo"
    costs: dict = field(default_factory=lambda: {"order": 3, "short": 5, "waste": 7, "hold": 1})

    choices = 11

    def __post_init__(self):
        self.start = np.zeros(self.life, dtype=int)  # stock by age, freshest first

    def step(self, state, action, rng):
        demand = round(rng.gamma(4.0, 1.0))
        ages = range(self.life) if self.issue == "lifo" else reversed(range(self.life))
        for age in ages:
            used = min(state[age], demand)
            state[age] -= used
            demand -= used
        c = self.costs
        cost = (
            c["order"] * action[0]
            + c["short"] * demand
            + c["waste"] * state[-1]
            + c["hold"] * state[:-1].sum()
        )
        state[:] = np.roll(state, 1)
        state[0] = action[0]
        return -cost, 1, False
