# @package _global_
defaults:
  - override /env: lost_sales
  - _self_

steps: 1e7
env:
  lead_time: 10
