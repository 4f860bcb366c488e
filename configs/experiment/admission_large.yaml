# @package _global_
defaults:
  - override /env: admission_large
  - _self_

steps: 2e8
evaluation:
  steps: 4e7
