# @package _global_
defaults:
  - override /env: admission_large
  - _self_

steps: 3e8
evaluation:
  steps: 1e8
