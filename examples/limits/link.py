"""A link with ten circuits admits three classes of call, with limits on the share of each that is refused.

It is the link of Marbach and Tsitsiklis. With no limits the best revenue is 8.6903, and `OPTIMA` has that
under four sets of limits.
"""

from dataclasses import dataclass

import pgtrain

ARRIVALS, DEPARTURES, REWARDS = (1.8, 1.6, 1.4), (0.6, 0.5, 0.4), (1.0, 2.0, 4.0)
OPTIMA = {(0.4, 1, 1): 8.676878, (0.25, 1, 1): 8.531873, (1, 1, 0.05): 8.593545, (0.5, 0.5, 0.1): 8.676044}


@dataclass
class Link(pgtrain.EventEnv):
    limits: tuple = (0.25, 1, 1)

    start, choices, events = (0, 0, 0), (2, 2, 2), 6  # Each head says whether a class would be admitted.
    continuous_time = True

    @property
    def at_most(self):
        names = ("refused_0", "refused_1", "refused_2")
        return {name: limit for name, limit in zip(names, self.limits, strict=True) if limit < 1}

    def weigh(self, state, action, weights):
        for kind in range(3):
            weights[kind], weights[3 + kind] = ARRIVALS[kind], DEPARTURES[kind] * state[kind]

    def apply(self, state, action, event, duration):
        kind = event % 3
        admitted = event < 3 and action[kind] == 1 and state.sum() < 10
        state[kind] += int(admitted) - int(event >= 3)
        refused = {
            "refused_0": (event == 0 and not admitted, event == 0),
            "refused_1": (event == 1 and not admitted, event == 1),
            "refused_2": (event == 2 and not admitted, event == 2),
        }
        return REWARDS[kind] * admitted, False, refused
