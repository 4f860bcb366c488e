# @package _global_
defaults:
  - override /env: criss_cross
  - _self_

steps: 8e7
env:
  regime: BH
algo:
  critic_hidden: [64, 64]
evaluation:
  steps: 5e8
