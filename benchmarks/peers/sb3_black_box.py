"""Stable-Baselines3's PPO on a Gymnasium model, as its manual advises: normalised, with real actions in ±1.

Its settings are the defaults, but for 16 copies of the model and minibatches of 256.
"""

import json
import sys
import time
from importlib import import_module

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize


def main(module, id, seed, budgets):
    expected_return, space = import_module(module).expected_return, gym.make(id).action_space
    is_real = isinstance(space, gym.spaces.Box)

    def make():
        env = gym.make(id, disable_env_checker=True)
        return gym.wrappers.RescaleAction(env, -1, 1) if is_real else env

    def act(seen):
        actions = model.predict(envs.normalize_obs(np.float32(seen)), deterministic=True)[0]
        return space.low + (actions + 1) / 2 * (space.high - space.low) if is_real else actions.astype(int)

    envs, seconds = VecNormalize(DummyVecEnv([make] * 16)), 0.0
    model = PPO("MlpPolicy", envs, n_steps=128, batch_size=256, seed=seed)
    for steps in budgets:
        started = time.perf_counter()
        model.learn(steps - model.num_timesteps, reset_num_timesteps=False)
        seconds += time.perf_counter() - started
        print(json.dumps([model.num_timesteps, float(expected_return(act)), seconds]))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
