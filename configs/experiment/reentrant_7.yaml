# @package _global_
defaults:
  - override /env: reentrant
  - _self_

steps: 5e7
env:
  stations: 7
algo:
  critic_hidden: [64, 32]
  half_life: 400
evaluation:
  steps: 1.5e8
