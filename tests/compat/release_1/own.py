"""A user's models and policies, written against release 1. Between them they use every hook that it had.

Never edit this file to make a test pass: it stands for programs that cannot be edited.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import torch
from pgtrain.checks import number
from pgtrain.envs.lost_sales import LostSales

import pgtrain
from pgtrain.env import Array, Random, Rule, Spaces, scratch
from pgtrain.twin import RowByRow, Twin


@dataclass(frozen=True)
class FastFrom(Rule):
    level: int

    def logits(self, observation, out):
        out[0, 0], out[0, 1] = 0.0, observation[0] - self.level + 0.5

    def neighbours(self):
        return [FastFrom(self.level + step) for step in (-1, 1)]


@dataclass
class Server(pgtrain.EventEnv):
    """An unbounded queue, whose server may pay to go fast."""

    price: float = 6.0
    room: int = 0
    truncation_level: int = 1

    start, choices, events = (0,), 2, 2
    continuous_time, total_weight, mixing_steps = True, 4.0, 10.0
    action_names, observation_size = ("slow", "fast"), 1
    drawn = False

    def __post_init__(self):
        self.price = number("env.price", self.price, at_least=0)
        self.speed = scratch(1)

    def weigh(self, state, action, weights):
        self.speed[0] = 3.0 if action[0] else 1.5
        weights[0] = 1.0
        weights[1] = self.speed[0]

    def apply(self, state, action, event, duration):
        cost = (state[0] + self.price * action[0]) * duration
        if event == 0:
            state[0] += self.room == 0 or state[0] < self.room
        elif action[0] or state[0] % 2:
            state[0] = max(state[0] - 1, 0)
        else:
            state[0] = max(state[0] - 2, 0)
        return -cost, False

    def observe(self, state, observation):
        observation[0] = state[0]

    def restrict(self, state, mask):
        mask[0, 1] = state[0] > 0

    def regenerates(self, state):
        return state[0] == 0

    def truncates(self, state):
        return state[0] <= self.truncation_level

    def truncation_levels(self):
        return [*super().truncation_levels(), 2]

    def holds(self, state):
        return super().holds(state) and state[0] >= 0

    def strays(self, states):
        return pgtrain.Env.strays(self, states) | (states[:, 0] > 200)

    def cut_off(self, max_states):
        return super().cut_off(max_states) if self.room else dataclasses.replace(self, room=30)

    def at_cut(self, states, actions):
        return super().at_cut(states, actions) | (states[:, 0] == self.room)

    def name_states(self, states):
        return [*super().name_states(states), *(f"jobs {jobs}" for jobs in states[:, 0])]

    def draw(self, panel, probs):
        super().draw(panel, probs)
        panel.plot(probs(np.arange(5)[:, None])[:, 0, 1])
        Server.drawn = True

    def baselines(self):
        return super().baselines() | {"fast_from": FastFrom(3)}

    def facts(self):
        return super().facts() | {"features": "counts", "first_logits": [1.0, 0.0], "slope": 0.5}


class SlopeTwin(Twin):
    def __init__(self, parameters: Array, slope: float):
        self.parameters, self.slope = parameters, slope

    def logits(self, observation, out):
        out[0, 0], out[0, 1] = 0.0, self.slope * (observation[0] - self.parameters[0])

    def backward(self, observation, pull, trace):
        trace[0] -= self.slope * pull[0, 1]


class Doubling(RowByRow):
    """It is right only if its own `set_pull` is the one that runs."""

    def set_pull(self, row, pull):
        for choice in range(2):
            self.pulls[row, 0, choice] = 2 * pull[0, choice]

    def backward(self, count, gradient):
        for row in range(count):
            gradient[0] -= self.twin.slope * self.pulls[row, 0, 1] / 2


class Slope(pgtrain.Policy):
    """A policy family with a compiled twin, which reads a fact of the user's own."""

    stride, entropy = 1.0, 0.0

    def __init__(self, spaces: Spaces, floor: float = 0.0):
        super().__init__(spaces, floor)
        self.slope = spaces.facts["slope"]
        self.level = torch.nn.Parameter(torch.ones(1, dtype=torch.float64))

    def forward(self, observations):
        return torch.nn.functional.pad(self.slope * (observations - self.level), (1, 0))

    def curves(self):
        return {"level/0": self.level.item()}

    def twin(self, parameters):
        return SlopeTwin(parameters, self.slope)

    def block(self, parameters, rows):
        return Doubling(self.twin(parameters), self.spaces, rows)


class Net(torch.nn.Module):
    def __init__(self, width: int = 4):
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(1, width), torch.nn.Tanh(), torch.nn.Linear(width, 2)
        )

    def forward(self, observations):
        return self.layers(observations)


class Coins(pgtrain.EventEnv):
    """Two tosses from a random first score, which pay the score for each right guess."""

    start, choices, events, episodic, horizon, discount = (1,), 2, 2, True, 2, 0.5

    def reset(self, state, rng):
        state[0] = 1 + rng.integers(2)

    def starts(self):
        return np.vstack([super().starts()[0], [[2]]]), np.array([0.5, 0.5])

    def weigh(self, state, action, weights):
        weights[0], weights[1] = 1.0, 3.0

    def apply(self, state, action, event, duration):
        return float(state[0] * (event == action[0])), False


class Dart(pgtrain.Env):
    """Real actions, every draw that `rng` had, and episodes that the model itself interrupts."""

    start, choices, heads, action_bounds = (0.0,), 1, 2, ((0, 1), (-1, 1))
    episodic, time_limit, odds = True, 9, np.array([1.0, 2.0])

    def step(self, state: Array, action: Array, rng: Random):
        state[0] += 1
        noise = rng.random() + rng.uniform(low=0.0, high=2.0) + rng.integers(count=3) + rng.integers(4)
        noise += rng.normal(mean=1.0, deviation=2.0) + rng.normal() + rng.exponential(mean=2.0)
        noise += rng.poisson(mean=3.5) + rng.poisson(1200.0) + rng.pick(weights=self.odds, total=3.0)
        return noise + action[0] - self.longest_episode, 1.0, False

    def interrupted(self, state):
        return state[0] >= 3


class Outside(pgtrain.Env):
    """Its state lives in Python objects."""

    start, choices, episodic, horizon, is_external = (0,), 2, True, 3, True

    def step(self, state, action, rng):
        return float(action[0]), 1.0, False


class Cautious(LostSales):
    """A built-in model with one of its facts changed."""

    def facts(self):
        return super().facts() | {"first_logits": [0.0] + [-9.0] * (self.choices - 1), "features": "counts"}


class Upkeep(pgtrain.RewardProcess):
    def __init__(self):
        super().__init__(states=2, regeneration_state=0, truncation_set=[0])
        self.care = torch.nn.Parameter(torch.zeros((), dtype=torch.float64))

    def chain(self):
        care = self.care.sigmoid()
        return torch.stack([care, 1 - care]).expand(2, 2), torch.stack([1 - care**2, -(care**2)])
