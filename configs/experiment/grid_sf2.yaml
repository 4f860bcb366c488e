# @package _global_
defaults:
  - shared/grid_smoothed
  - override /env: gridworld
  - override /policy: linear
  - override /algo: sf2
  - _self_

algo:
  episodes: 5
  common_random_numbers: false
