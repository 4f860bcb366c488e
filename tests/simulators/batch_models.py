"""Small models in torch, whose best policies are known."""

from dataclasses import dataclass

import torch

import pgtrain
from pgtrain.actions import Amount, Choice, Pick, Split


@dataclass
class Shelf(pgtrain.BatchEnv):
    """Demand is uniform up to 10, so with no fee the best level is 9, at a cost of 4.5."""

    fee: float = 0.0

    start, mixing_steps = {"stock": 0.0}, 4
    actions = {"order": Amount(0, 30)}

    def step(self, state, action):
        left = state["stock"] + action["order"] - 10 * torch.rand_like(state["stock"])
        cost = left.relu() + 9 * (-left).relu() + self.fee * (action["order"] > 0)
        return {"stock": left.relu()}, -cost, 1, False


@dataclass
class UpTo:
    level: float = 6.0

    def __call__(self, seen):
        return {"order": self.level - seen["stock"]}


class Smooth(pgtrain.BatchEnv):
    """It has both kinds of amount, a bound that moves, and no kink near the first policy."""

    start = {"stock": torch.tensor([1.0, 2.0, 3.0], dtype=torch.float64), "store": 6.0}
    entities, size = ("stock", "size"), torch.tensor([1.0, 0.5, 2.0])
    actions = {"buy": Amount(0, 100, up_to="store"), "ship": Split("store")}

    def step(self, state, action):
        stock = 0.7 * state["stock"] + action["ship"] * torch.rand_like(state["stock"])
        after = {"stock": stock, "store": 0.1 * action["buy"] + 1}
        return after, -((stock - self.size) ** 2), 1 + 0.01 * action["buy"], False


class SmoothEpisodes(Smooth):
    episodic, horizon, discount = True, 4, 0.8


class Guesses(pgtrain.BatchEnv):
    """Each right guess earns 1. It asserts that every kind of action is feasible."""

    start = {"wanted": torch.zeros(3, dtype=torch.int64), "total": 5}
    entities, mixing_steps = ("wanted",), 2
    actions = {
        "guess": Choice(3, each=True),
        "pick": Pick(1),
        "amount": Amount(0, 4, whole=True),
        "share": Split("total", whole=True),
    }

    def restrict(self, state, mask):
        mask["pick"][:, 0] = False

    def step(self, state, action):
        assert (action["share"].sum(1) == 5).all()
        assert (action["pick"].sum(1) == 1).all()
        assert not action["pick"][:, 0].any()
        assert (action["amount"] == action["amount"].round()).all()
        right = (action["guess"] == state["wanted"]).float()
        return state | {"wanted": torch.randint_like(state["wanted"], 3)}, right, 1, False


class Coin(pgtrain.BatchEnv):
    """Each step earns the choice, and ends the episode with chance ½. So choosing 1 returns 1.875."""

    start, actions = {"age": 0}, {"go": Choice(2)}
    episodic, horizon = True, 4

    def step(self, state, action):
        state["age"] += 1
        return state, action["go"] * 1.0, 1, torch.rand(len(action["go"])) < 0.5
