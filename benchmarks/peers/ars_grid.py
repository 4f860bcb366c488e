"""sb3-contrib's ARS on the size-50 grid, on one thread. Prints its steps a second."""

import random
import time

import gymnasium
import numpy as np
import torch
from sb3_contrib import ARS

SIZE, SLIP, CAP = 50, 0.1, 200
MOVES = [(-1, 0), (0, 1), (1, 0), (0, -1)]


class Grid(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(0, SIZE**2, (6,))
    action_space = gymnasium.spaces.Discrete(4)

    def features(self):
        row, column = self.row, self.column
        return np.array([row, row**2, column, column**2, (row + column) % 2, SIZE * row + column], np.float32)

    def reset(self, *, seed=None, options=None):
        self.row = self.column = self.age = 0
        return self.features(), {}

    def step(self, action):
        draw = random.random()
        down, right = MOVES[(action + (0 if draw >= SLIP else 1 if draw < SLIP / 2 else -1)) % 4]
        self.row = min(max(self.row + down, 0), SIZE - 1)
        self.column = min(max(self.column + right, 0), SIZE - 1)
        distance = 2 * (SIZE - 1) - self.row - self.column
        reward = 0.99**self.age * (-distance / (5 * SIZE) if distance else SIZE**2)
        self.age += 1
        return self.features(), reward, distance == 0, self.age >= CAP, {}


if __name__ == "__main__":
    torch.set_num_threads(1)
    model = ARS("LinearPolicy", Grid(), n_delta=8, policy_kwargs={"with_bias": True}, seed=0)
    started = time.perf_counter()
    model.learn(30_000)
    print(model.num_timesteps / (time.perf_counter() - started))
