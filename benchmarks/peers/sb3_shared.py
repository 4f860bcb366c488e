"""Stable-Baselines3's PPO, with pgtrain's shared network, on a batched NumPy model."""

import numpy as np
import torch
from entrant import Candidate
from gymnasium import spaces
from sb3_ppo import Looks, Paths
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from systems import SYSTEMS, N, features, first_weights, shared_network, training_step
from torch import nn
from torch.distributions import Categorical, Normal
from torch.nn.functional import hardswish


class SystemPaths(Paths):
    def __init__(self, system, count, seed):
        self.system, self.generator = system, np.random.default_rng(seed)
        self.states = np.tile(system.start, (count, 1, 1))
        heads = N + 1 if system.logits is None else N if system.outputs > 1 else 1
        VecEnv.__init__(
            self, count, spaces.Box(-np.inf, np.inf, self.reset().shape[1:]), spaces.Box(-99, 99, (heads,))
        )

    def reset(self):
        return features(np, self.system, self.states).astype(np.float32)

    def step_wait(self):
        draw, count = self.generator.random, self.num_envs
        noise = (draw if self.system.noise == "uniform" else self.generator.standard_normal)((count, N + 1))
        restarts = draw(count) < 1 / self.system.life
        self.states, rewards = training_step(np, self.system, self.states, self.actions, noise, restarts)
        return self.reset(), rewards.sum(-1) / N**0.5, restarts, [{}] * count


class SharedPolicy(ActorCriticPolicy):
    def __init__(self, *arguments, system, seed, **keys):
        self.system, self.seed = system, seed
        super().__init__(*arguments, **keys)

    def _build(self, schedule):
        sizes = (48, self.system.outputs, self.seed), (32, 1, self.seed + 1)
        self.actor, self.critic = (
            nn.ParameterDict(
                {key: torch.tensor(item) for key, item in first_weights(self.system, *size).items()}
            )
            for size in sizes
        )
        self.log_deviation = nn.Parameter(torch.tensor(0.3).log())
        self.optimizer = torch.optim.Adam(self.parameters(), schedule(1), eps=1e-5, fused=True)

    def distribution(self, observations):
        whole, own = shared_network(torch, hardswish, self.actor, observations)
        if self.system.logits:
            return Categorical(logits=self.system.logits(torch, whole, own), validate_args=False)
        return Normal(torch.cat([own[..., 0], whole], -1), self.log_deviation.exp(), validate_args=False)

    def predict_values(self, observations):
        return shared_network(torch, hardswish, self.critic, observations)[1].sum(-2) / N**0.5

    def forward(self, observations):
        actions = (distribution := self.distribution(observations)).sample()
        return actions.float(), self.predict_values(observations), distribution.log_prob(actions).sum(-1)

    def evaluate_actions(self, observations, actions):
        distribution = self.distribution(observations)
        log_probs, entropy = distribution.log_prob(actions).sum(-1), distribution.entropy().sum(-1)
        return self.predict_values(observations), log_probs, entropy

    def _predict(self, observations, deterministic):
        return self.distribution(observations.float()).mode.float()


def train(race):
    system, settings = SYSTEMS[race.model](), dict(race.settings)
    paths, window, rate, half_life = map(
        settings.pop, ("num_envs", "num_steps", "learning_rate", "half_life")
    )
    minibatches, total = settings.pop("num_minibatches", 8), 10**10
    model = PPO(
        SharedPolicy,
        SystemPaths(system, paths, race.seed),
        lambda left: rate / (1 + (1 - left) * total / (paths * window) * minibatches / half_life),
        n_steps=window,
        batch_size=paths * window // minibatches,
        n_epochs=1,
        policy_kwargs={"system": system, "seed": race.seed},
        seed=race.seed,
        **settings,
    )
    looks = Looks(race, lambda states: features(np, system, states), lambda drawn: system.decode(np, drawn))
    model.learn(total, looks)


if __name__ == "__main__":
    train(Candidate())
