# @package _global_
defaults:
  - override /env: lost_sales
  - _self_

steps: 5e6
env:
  lead_time: 4
