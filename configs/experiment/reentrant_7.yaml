# @package _global_
defaults:
  - override /env: reentrant
  - _self_

steps: 2e7
env:
  stations: 7
algo:
  critic_hidden: [64, 32]
  half_life: 400
evaluation:
  steps: 6e7
