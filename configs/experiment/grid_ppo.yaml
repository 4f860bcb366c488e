# @package _global_
defaults:
  - shared/grid_paper
  - override /env: gridworld
  - override /policy: linear
  - override /algo: ppo
  - _self_

algo:
  paths: 16
  window: 128
  epochs: 2
  minibatches: 2
  entropy: 0
  critic_hidden: []
  step_size: 3e-4
  critic_step_size: 3e-4
  half_life: .inf
  max_updates: 2500
