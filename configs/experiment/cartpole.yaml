# @package _global_
defaults:
  - override /env: gym
  - override /algo: ppo
  - _self_

steps: 1.2e5
env:
  id: CartPole-v1
algo:
  paths: 32
  gae: 0.98
  entropy: 0
