# @package _global_
defaults:
  - override /env: lost_sales
  - override /algo: ppo
  - _self_

steps: 5e6
env:
  lead_time: 4
