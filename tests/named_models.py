"""Small models with named parts, and the means to make more."""

from dataclasses import dataclass

import numpy as np

import pgtrain
from pgtrain.actions import Amount, Choice, Pick, Split


def model_with(**attributes):
    """An `Env` with these attributes, which earns nothing unless they include a step."""
    usual = {"start": {"x": 0}, "step": lambda self, state, action, rng: (0.0, 1, False)}
    return type("Model", (pgtrain.Env,), usual | attributes)()


@dataclass
class Crew(pgtrain.Env):
    """A crew repairs one machine a step, of those that are not new."""

    n: int = 3

    entities, mixing_steps = ("wear", "loss"), 3
    actions = {"repair": Pick(1)}

    def __post_init__(self):
        self.loss, self.start = np.linspace(1, 3, self.n), {"wear": np.zeros(self.n, int)}

    def restrict(self, state, mask):
        mask["repair"] = state["wear"] > 0

    def step(self, state, action, rng):
        wear = state["wear"]
        state["wear"] = np.where(action["repair"], 0, np.minimum(wear + rng.binomial(1, 0.4, self.n), 2))
        return -self.loss * wear, 1, False

    def baselines(self):
        return {"costliest": lambda seen: {"repair": seen["loss"] * seen["wear"]}}


@dataclass
class EveryKind(pgtrain.Env):
    """Each action earns apart from the others, and by what each entity wants. The best reward is 0."""

    n: int = 4

    entities, mixing_steps = ("wants",), 1
    actions = {
        "open": Choice(2),
        "colour": Choice(2, each=True, when="open"),
        "dose": Amount(-1, 1, each=True),
        "visit": Pick(1),
        "share": Split("fund", keep=True),
    }

    def __post_init__(self):
        self.start = {"fund": 1.0 * self.n, "wants": np.arange(self.n) % 2}

    def truncates(self, state):
        return True

    def step(self, state, action, rng):
        wants = state["wants"]
        assert action["visit"].sum() == 1
        assert action["share"].sum() <= state["fund"]
        misses = (
            (action["colour"] != wants) + (action["dose"] - wants + 0.5) ** 2 + (action["share"] - wants) ** 2
        )
        state["wants"] = rng.permutation(wants)
        return -misses - 2.0 * action["visit"] * (1 - wants), 1, False


def shortfalls(policy):
    """How far each of the likeliest actions of a policy for `EveryKind` is from its best, on average."""
    wants = np.array([[0, 1, 0, 1], [1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]])
    action = {
        name: item.numpy() for name, item in policy.act({"fund": 4.0, "wants": wants}, greedy=True).items()
    }
    return {
        "colour": np.mean(action["colour"] != wants),
        "dose": np.abs(action["dose"] - wants + 0.5).mean(),
        "visit": (action["visit"] * (1 - wants)).sum(axis=1).mean(),
        "share": np.abs(action["share"] - wants).mean(),
    }
