# @package _global_
defaults:
  - override /env: gym
  - override /policy: table
  - _self_

steps: 8e6
env:
  id: FrozenLake-v1
