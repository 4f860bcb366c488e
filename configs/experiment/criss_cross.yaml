# @package _global_
defaults:
  - override /env: criss_cross
  - _self_

# For light and medium traffic: choose with env.regime.
steps: 1.5e7
