# @package _global_
defaults:
  - override /env: gym
  - _self_

steps: 6e4
env:
  id: CartPole-v1
