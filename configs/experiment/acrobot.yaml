# @package _global_
defaults:
  - override /env: gym
  - override /algo: ppo
  - _self_

steps: 5e5
env:
  id: Acrobot-v1
algo:
  gae: 0.97
