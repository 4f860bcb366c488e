# @package _global_
defaults:
  - override /env: gym
  - override /policy: linear
  - override /algo: sf2
  - _self_

steps: 3e5
env:
  id: CartPole-v1
