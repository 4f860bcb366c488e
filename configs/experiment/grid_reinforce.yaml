# @package _global_
defaults:
  - shared/grid_paper
  - override /env: gridworld
  - override /policy: linear
  - override /algo: reinforce
  - _self_

algo:
  episodes: 10
  baseline: false
  step_size: 3e-4
  half_life: .inf
  max_updates: 10000
