# @package _global_
defaults:
  - override /env: reentrant
  - _self_

steps: 4e7
algo:
  critic_hidden: [64, 64]
evaluation:
  steps: 2e8
