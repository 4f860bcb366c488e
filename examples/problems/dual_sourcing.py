"""Dual sourcing: a regular supplier with lead time 2, and a dear one that delivers at once.

The optimal cost is 23.0714 (Boettcher, Asikis and Fragkos, 2023, give 23.07). The backlog has no bound.
"""

from dataclasses import dataclass

import pgtrain


@dataclass
class Dual(pgtrain.EventEnv):
    c_expedite: float = 20
    h: float = 5
    b: float = 495

    start = (0, 0, 0)  # inventory, due now, due next
    heads = 2
    choices = 9
    events = 5

    def restrict(self, state, mask):
        mask[0, 5:] = False  # regular 0..4, expedited 0..8

    def weigh(self, state, action, weights):
        weights[:] = 0.2

    def apply(self, state, action, event, duration):
        regular, expedited = action
        inventory = state[0] + state[1] + expedited - event
        state[:] = inventory, state[2], regular
        cost = self.c_expedite * expedited + self.h * max(inventory, 0) + self.b * max(-inventory, 0)
        return -cost, False
