# @package _global_
defaults:
  - shared/grid_smoothed
  - override /env: gridworld
  - override /policy: linear
  - override /algo: sf1
  - _self_

algo:
  episodes: 10
  baseline: false
