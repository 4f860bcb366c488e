"""sb3-contrib's ARS with a linear policy, on the size-50 grid. It steps one environment at a time."""

import random

import gymnasium
import numpy as np
from dynamics import Grid
from entrant import Candidate
from sb3_contrib import ARS
from stable_baselines3.common.callbacks import BaseCallback

GRID = Grid()
FEATURES = GRID.features(np, np.indices((GRID.side, GRID.side)).transpose(1, 2, 0)).astype(np.float32)
MOVES = GRID.moves.tolist()


class OnePath(gymnasium.Env):
    """`Grid.step` in plain numbers, which is faster for a single path."""

    observation_space = gymnasium.spaces.Box(-9, 9, (6,))
    action_space = gymnasium.spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        self.row = self.column = self.age = 0
        return FEATURES[0, 0], {}

    def step(self, action):
        draw, last = random.random(), GRID.side - 1
        down, right = MOVES[(action + (draw < 0.05) - (draw > 0.95)) % 4]
        self.row, self.column = min(max(self.row + down, 0), last), min(max(self.column + right, 0), last)
        distance = 2 * last - self.row - self.column
        reward = 0.99**self.age * (-distance / (5 * GRID.side) if distance else GRID.side**2)
        self.age += 1
        return FEATURES[self.row, self.column], reward, distance == 0, self.age >= GRID.cap, {}


class Looks(BaseCallback):
    def __init__(self, race):
        super().__init__()
        self.race = race

    def _on_training_start(self):
        self.race.start()

    def _on_rollout_start(self):
        if self.model.num_timesteps:
            self.model.policy.load_from_vector(self.model.weights.numpy())
            self.race.look(self.model.num_timesteps, self.act)

    def act(self, observations):
        return self.model.predict(GRID.features(np, observations), deterministic=True)[0]

    def _on_step(self):
        return True


def train(race):
    model = ARS("LinearPolicy", OnePath(), policy_kwargs={"with_bias": True}, seed=race.seed, **race.settings)
    model.learn(10**10, Looks(race))


if __name__ == "__main__":
    train(Candidate())
