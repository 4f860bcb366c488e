"""Simulators with a known answer, each of which starts badly in its own way."""

from dataclasses import dataclass

import numpy as np

import pgtrain


@dataclass
class Queue(pgtrain.Env):
    """A job comes with chance `arrival`. A paid server ends one with chance 0.8, and an unpaid one never."""

    arrival: float = 0.6

    start = (0, 0)  # A clock, which grows harmlessly, and the jobs.
    choices = 2
    observation_size = 1

    def observe(self, state, observation):
        observation[0] = state[1]

    def step(self, state, action, rng):
        cost = state[1] + action[0]
        served, arrived = rng.random() < 0.8 * action[0], rng.random() < self.arrival
        state[0] += 1
        state[1] = max(state[1] - served, 0) + arrived
        return -cost, 1.0, False


class Fishery(pgtrain.Env):
    """A stock that is fished below 8 is gone for good. The best yield is 6 a period."""

    start = (30,)
    choices = 16

    def step(self, state, action, rng):
        catch = min(action[0], state[0])
        left = state[0] - catch
        grown = int(left + 0.4 * left * (1 - left / 60) + rng.integers(5) - 1.5)
        state[0] = 0 if left < 8 else min(grown, 70)
        return catch, 1.0, False


class House(pgtrain.Env):
    """Offers are uniform on 100 above `offset`, and a look costs 0.2. Accept from offset + 100 − √40."""

    offset = 1e5
    start = (0.0,)
    choices = 2
    episodic = True

    def reset(self, state, rng):
        state[0] = self.offset + 100 * rng.random()

    def step(self, state, action, rng):
        if action[0] == 1:
            return state[0], 1.0, True
        self.reset(state, rng)
        return -0.2, 1.0, False


@dataclass
class Catalogue(pgtrain.Env):
    """Entry 0 is a product's number, and says nothing of its margin. Entry 1 is an amount that lingers."""

    stickiness: float = 0.99

    start = (0, 10)
    choices = 2
    margins = np.random.default_rng(0).normal(size=30)

    def step(self, state, action, rng):
        reward = action[0] * (self.margins[state[0]] + (state[1] - 10) / 20)
        state[0] = rng.integers(30)
        if rng.random() > self.stickiness:
            state[1] = rng.integers(21)
        return reward, 1.0, False


class Regulator(pgtrain.Env):
    """x′ = 1.2x + u + noise, at a cost of x² + u². The Riccati equation gives u = −0.7935x."""

    start = (0.0,)
    choices = 1
    action_bounds = ((-20, 20),)

    def step(self, state, action, rng):
        cost = state[0] ** 2 + action[0] ** 2
        state[0] = 1.2 * state[0] + action[0] + rng.normal(0, 1)
        return -cost, 1.0, False
