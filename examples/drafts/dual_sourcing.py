"""Unbounded dual sourcing, with a named tuple and unequal heads. The optimal cost is 23.0714."""

from collections import namedtuple
from dataclasses import dataclass

import pgtrain

State = namedtuple("State", "inventory due_now due_next")


@dataclass
class Dual(pgtrain.Env):
    c_expedite: float = 20
    h: float = 5
    b: float = 495

    start = State(0, 0, 0)
    choices = (5, 9)  # regular 0..4, expedited 0..8

    def step(self, state, action, rng):
        s = State(*state)
        regular, expedited = action
        inventory = s.inventory + s.due_now + expedited - rng.integers(0, 5)
        state[:] = State(inventory, s.due_next, regular)
        cost = self.c_expedite * expedited + self.h * max(inventory, 0) + self.b * max(-inventory, 0)
        return -cost, 1, False
