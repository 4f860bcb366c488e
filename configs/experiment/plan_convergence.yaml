# @package _global_
# For `pgtrain plan`: the chance of a wrong choice against the number of trees.
defaults:
  - override /env: lost_sales
  - _self_

env:
  lead_time: 1
  mean_demand: 1
  max_order: 2
  max_position: 4
state: [1]
horizon: 3
study:
  trees: [1, 2, 4, 8, 16, 24, 32, 48, 64, 96]
  repeats: 2000
