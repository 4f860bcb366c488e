# @package _global_
defaults:
  - override /env: gym
  - override /policy: table
  - override /algo: ppo
  - _self_

steps: 5e6
env:
  id: Taxi-v4
