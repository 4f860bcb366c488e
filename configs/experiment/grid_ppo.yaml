# @package _global_
defaults:
  - shared/grid_paper
  - override /env: gridworld
  - override /policy: linear
  - override /algo: ppo
  - _self_

policy:
  init: zeros  # The paper uses Stable-Baselines3, whose first policy is all but uniform.
algo:
  paths: 16
  window: 128
  epochs: 2
  minibatches: 2
  entropy: 0
  gae: 0.95
  warm_up: 0
  critic_hidden: []
  step_size: 3e-4
  critic_step_size: 3e-4
  half_life: .inf
  max_updates: 2500
