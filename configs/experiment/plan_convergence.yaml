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
  trees: [1, 4, 8, 16, 32, 48, 64]
  repeats: 300
