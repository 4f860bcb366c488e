# @package _global_
defaults:
  - override /env: gym
  - _self_

steps: 4e6
env:
  id: FrozenLake-v1
