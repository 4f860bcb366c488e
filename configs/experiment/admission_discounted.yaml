# @package _global_
defaults:
  - shared/admission_paper
  - override /env: admission
  - override /algo: discounted
  - _self_

steps: 1e6
algo:
  discount: 0.99
  step_size: 0.005
  half_life: 2e5
