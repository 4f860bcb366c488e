# @package _global_
defaults:
  - shared/admission_paper
  - override /env: admission
  - override /algo: truncated
  - _self_

steps: 1e6
env:
  truncation_level: 7
algo:
  step_size: 0.01
  half_life: 1e5
