# @package _global_
defaults:
  - override /env: criss_cross
  - _self_

steps: 3e7
env:
  regime: BH
algo:
  critic_hidden: [64, 64]
evaluation:
  steps: 2e8
