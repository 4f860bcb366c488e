# @package _global_
defaults: [grid_sf2, _self_]

algo:
  perturbation: 0.175
  perturbation_decay: 0
  step_size: 0.02
  transform: sign
