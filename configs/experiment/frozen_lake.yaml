# @package _global_
defaults:
  - override /env: gym
  - override /policy: table
  - override /algo: ppo
  - _self_

steps: 8e6
env:
  id: FrozenLake-v1
