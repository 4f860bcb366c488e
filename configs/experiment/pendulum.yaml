# @package _global_
defaults:
  - override /env: gym
  - override /algo: ppo
  - _self_

steps: 2e5
env:
  id: Pendulum-v1
algo:
  paths: 16
  discount: 0.95
