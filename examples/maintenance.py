"""When should a wearing machine be repaired? Try `pgtrain check env._target_=maintenance.Machine` here."""

from dataclasses import dataclass

import pgtrain

RUN, REPAIR = 0, 1


@dataclass
class Machine(pgtrain.Env):
    levels: int = 8
    wear_chance: float = 0.3
    repair_cost: float = 12.0

    start = (0,)
    state_names = ("wear",)
    choices = 2
    action_names = ("run", "repair")

    def step(self, state, action, rng):
        if action[0] == REPAIR:
            state[0] = 0
            return -self.repair_cost, 1, False
        earned = 10.0 * (1 - state[0] / self.levels)
        state[0] += rng.binomial(1, self.wear_chance)
        return earned, 1, False

    def restrict(self, state, mask):
        mask[0, RUN] = state[0] < self.levels  # A worn-out machine must be repaired.
