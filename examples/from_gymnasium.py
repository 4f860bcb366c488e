"""Train on a Gymnasium environment, and play an episode of it."""

import gymnasium
from pgtrain.models.mlp import MLP

import pgtrain
from pgtrain import gym
from pgtrain.estimators import PPO

env = gym.make("CartPole-v1")
policy = pgtrain.train(env, MLP(env.spaces), PPO(), steps=1e4).policy

game, total, over = gymnasium.make("CartPole-v1"), 0.0, False
observation, _ = game.reset(seed=0)
while not over:
    observation, reward, terminated, truncated, _ = game.step(int(policy.act(observation)))
    total, over = total + reward, terminated or truncated
print("return", total)
