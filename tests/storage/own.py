"""The user's classes that the stored runs name. An edit here is an edit of those runs' models."""

import dataclasses
from dataclasses import dataclass

import torch

import pgtrain
from pgtrain.actions import Amount, Choice, Pick, Split
from pgtrain.spaces import Hints


@dataclass
class Server(pgtrain.EventEnv):
    """An unbounded queue, whose server may pay to go fast."""

    price: float = 6.0
    room: int = 0
    truncation_level: int = 1

    start, choices, events = (0,), 2, 2
    continuous_time, total_weight, mixing_steps = True, 4.0, 10.0

    def weigh(self, state, action, weights):
        weights[0] = 1.0
        weights[1] = 3.0 if action[0] else 1.5

    def apply(self, state, action, event, duration):
        cost = (state[0] + self.price * action[0]) * duration
        if event == 0:
            state[0] += self.room == 0 or state[0] < self.room
        elif action[0] or state[0] % 2:
            state[0] = max(state[0] - 1, 0)
        else:
            state[0] = max(state[0] - 2, 0)
        return -cost, False

    def restrict(self, state, mask):
        mask[0, 1] = state[0] > 0

    def regenerates(self, state):
        return state[0] == 0

    def strays(self, states):
        return states[:, 0] > 200

    def cut_off(self, max_states):
        return self if self.room else dataclasses.replace(self, room=30)

    def at_cut(self, states, actions):
        return states[:, 0] == self.room

    def policy_hints(self):
        return Hints(features="counts", first_logits=[1.0, 0.0], other={"slope": 0.5})


class Net(torch.nn.Module):
    def __init__(self, width: int = 4):
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(1, width), torch.nn.Tanh(), torch.nn.Linear(width, 2)
        )

    def forward(self, observations):
        return self.layers(observations)


class Smooth(Net):
    """The release at f8ead10 compiled it, and later ones do not."""

    def __init__(self, width: int = 4):
        super().__init__(width)
        self.layers[1] = torch.nn.GELU()


@dataclass
class Tank(pgtrain.Env):
    """Top up a tank that is drawn from at random."""

    price: float = 0.3
    start, choices = (0.0,), 3

    def step(self, state, action, rng):
        level = state[0] + action[0] - rng.exponential(1.0)
        state[0] = min(max(level, 0.0), 5.0)
        return 3 * min(level, 0.0) - self.price * state[0], 1, False

    def baselines(self):
        return {"steady": lambda level: 1}


class Valve(pgtrain.Env):
    start, action_bounds = (0.0,), (-1, 1)

    def step(self, state, action, rng):
        state[0] = 0.5 * state[0] + action[0] + rng.normal()
        return -(state[0] ** 2), 1, False


class Sale(pgtrain.Env):
    """Take one of five offers."""

    start, choices, episodic, horizon = (0,), 2, True, 5

    def step(self, state, action, rng):
        if action[0] == 1:
            return 1.0 * state[0], 1, True
        state[0] = rng.integers(1, 11)
        return 0.0, 1, False


class Guesses(pgtrain.Simulation):
    observation_size, choices = 1, 2

    def run(self, agent, rng):
        for _ in range(10):
            coin = rng.integers(2)
            agent.earn(1.0 * (agent.decide([coin]) == coin))


class Stores(pgtrain.Env):
    start, size, mixing_steps = {"fund": 3, "stock": [0, 0]}, (1.0, 2.0), 2
    entities = ("stock", "size")
    actions = {"go": Choice(2), "ship": Split("fund", whole=True, keep=True, when="go"), "look": Pick(1)}

    def step(self, state, action, rng):
        state["stock"] = action["ship"]
        return state["stock"] * rng.normal(0.5) + action["look"], 1, False


class Stall(pgtrain.BatchEnv):
    start, hidden, actions = {"sign": 0.0, "demand": 0.0}, ("demand",), {"order": Amount(0, 10)}
    episodic, horizon = True, 1

    def scenarios(self):
        return {"train": {"sign": range(10), "demand": range(10)}, "test": {"sign": [2.5], "demand": [3]}}

    def step(self, state, action):
        return state, -((action["order"] - state["demand"]) ** 2), 1, False


class Overtime(pgtrain.Env):
    start, choices, mixing_steps, at_most = (0,), 2, 1, {"hours": 0.3}

    def step(self, state, action, rng):
        return 1.0 + 2 * action[0], 1, False, {"hours": action[0]}
