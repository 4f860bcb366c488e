# @package _global_
defaults:
  - override /env: reentrant
  - _self_

steps: 2e7
algo:
  critic_hidden: [64, 64]
evaluation:
  steps: 1e8
