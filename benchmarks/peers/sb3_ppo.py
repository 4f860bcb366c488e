"""Stable-Baselines3's PPO, with 32 × 32 ReLU networks, on a NumPy model that steps all its paths at once."""

from functools import partial

import numpy as np
import torch
from dynamics import MODELS
from entrant import Candidate
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnv


class Paths(VecEnv):
    def __init__(self, dynamics, count, seed):
        self.dynamics, self.generator = dynamics, np.random.default_rng(seed)
        self.states = np.zeros((count, dynamics.size))
        super().__init__(
            count, spaces.Box(-np.inf, np.inf, (dynamics.size,)), spaces.Discrete(dynamics.choices)
        )

    def reset(self):
        return self.dynamics.features(np, self.states).astype(np.float32)

    def step_async(self, actions):
        self.actions = actions

    def step_wait(self):
        self.states, rewards = self.dynamics.step(
            np, self.states, self.actions, self.generator.random(self.num_envs)
        )
        return self.reset(), rewards, np.zeros(self.num_envs, bool), [{}] * self.num_envs

    def get_attr(self, *_):
        return [None] * self.num_envs

    close = set_attr = env_method = env_is_wrapped = get_attr


class Looks(BaseCallback):
    def __init__(self, race, features, decode=np.asarray):
        super().__init__()
        self.race, self.features, self.decode = race, features, decode

    def _on_training_start(self):
        self.race.start()

    def _on_rollout_start(self):
        if self.num_timesteps:
            self.race.look(
                self.num_timesteps,
                lambda rows: self.decode(self.model.predict(self.features(rows), deterministic=True)[0]),
            )

    def _on_step(self):
        return True


def train(race):
    settings, networks = race.settings, {"net_arch": [32, 32], "activation_fn": torch.nn.ReLU}
    if race.model == "cartpole":
        env, features, logits = (
            make_vec_env("CartPole-v1", settings.pop("n_envs"), race.seed),
            np.asarray,
            [0.0] * 2,
        )
    else:
        dynamics, paths = MODELS[race.model](), settings.pop("num_envs")
        env, features, logits = (
            Paths(dynamics, paths, race.seed),
            partial(dynamics.features, np),
            dynamics.first_logits,
        )
        settings |= {"n_steps": 128, "batch_size": 32 * paths, "n_epochs": 2, "ent_coef": 0.01}
    model = PPO("MlpPolicy", env, policy_kwargs=networks, seed=race.seed, **settings)
    model.policy.action_net.bias.data[:] = torch.tensor(logits)
    model.learn(10**10, Looks(race, features))


if __name__ == "__main__":
    train(Candidate())
