"""Which bookings to accept on a hub-and-spoke network of flights, from Topaloglu (2009).

`path` names one of his instances, such as rm_200_4_1.0_4.0.txt. They are not part of pgtrain.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pgtrain
from pgtrain.actions import Choice


@dataclass
class Flights(pgtrain.Env):
    path: str = "rm_200_4_1.0_4.0.txt"

    actions = {"accept": Choice(2)}
    episodic = True

    def __post_init__(self):
        lines = Path(self.path).read_text().splitlines()
        rows = iter([line.split() for line in lines if line.strip() and line[0] != "#"])
        self.horizon = int(next(rows)[0])
        flights = [next(rows) for _ in range(int(next(rows)[0]))]
        products = [next(rows) for _ in range(int(next(rows)[0]))]
        self.chances = np.array([row[6::6] for row in rows], float)  # By period and product.

        number = {(origin, end): place for place, (origin, end, _) in enumerate(flights)}
        routes = [[(a, b)] * 2 if (a, b) in number else [(a, "0"), ("0", b)] for a, b, *_ in products]
        self.legs = np.array([[number[leg] for leg in route] for route in routes])  # A direct one is twice.
        self.uses = np.eye(len(flights), dtype=int)[self.legs].max(axis=1)
        self.fare = np.array([row[3] for row in products], float)

        to_come = self.chances[::-1].cumsum(axis=0)[::-1]
        is_dear = np.array([row[2] == "1" for row in products])
        self.cheap, self.dear = (to_come * ~is_dear) @ self.uses, (to_come * is_dear) @ self.uses
        self.worth = (to_come * self.fare / self.uses.sum(axis=1)) @ self.uses / (self.cheap + self.dear)
        self.start = {"seats": np.array([row[2] for row in flights], int), "period": 0, "product": 0}

    def reset(self, state, rng):
        state["product"] = rng.pick(self.chances[0], 1.0)

    def observe(self, state):
        """The request, and for each of its flights the seats, and the demand to come with its mean fare."""
        period, legs = state["period"], self.legs[state["product"]]
        seats, dear = state["seats"][legs], self.dear[period][legs]
        return {
            "period": period,
            "log fare": np.log(self.fare[state["product"]]),
            "is direct": legs[0] == legs[1],
            "seats": seats,
            "seats beyond dear demand": (seats - dear) / np.sqrt(dear + 1),
            "cheap demand": self.cheap[period][legs],
            "mean fare": self.worth[period][legs],
            "all seats": state["seats"],  # Training judges a state by what the policy sees of it.
        }

    def restrict(self, state, mask):
        mask["accept"][1] = state["seats"][self.legs[state["product"]]].min() > 0

    def step(self, state, action, rng):
        product, is_last = state["product"], state["period"] == self.horizon - 1
        state["seats"] -= action["accept"] * self.uses[product]
        if not is_last:
            state["period"] += 1
            state["product"] = rng.pick(self.chances[state["period"]], 1.0)
        return self.fare[product] * action["accept"], 1, is_last
