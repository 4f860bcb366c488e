# @package _global_
# The paper's plain settings. It does not print how many updates it ran.
defaults: [grid_paper, _self_]

algo:
  directions: 1
  adaptive: false
  step_size: 2e-6
  half_life: 50000
  perturbation: 1.0
  perturbation_decay: 0.25
  max_updates: 50000
