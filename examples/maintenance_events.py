"""The machine of `maintenance.py`, written as a list of events."""

from dataclasses import dataclass

import pgtrain

RUN, REPAIR = 0, 1
WEARS, STAYS = 0, 1


@dataclass
class Machine(pgtrain.EventEnv):
    levels: int = 8
    wear_chance: float = 0.3
    repair_cost: float = 12.0

    start = (0,)  # The state is the level of wear.
    choices = 2
    events = 2

    def weigh(self, state, action, weights):
        weights[WEARS] = self.wear_chance
        weights[STAYS] = 1 - self.wear_chance

    def apply(self, state, action, event, duration):
        if action[0] == REPAIR:
            state[0] = 0
            return -self.repair_cost, False
        earned = 10.0 * (1 - state[0] / self.levels)
        state[0] += event == WEARS
        return earned, False

    def restrict(self, state, mask):
        mask[0, RUN] = state[0] < self.levels  # A worn-out machine must be repaired.

    def regenerates(self, state):
        return state[0] == 0
