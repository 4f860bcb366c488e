# @package _global_
defaults:
  - shared/admission_paper
  - override /env: admission
  - override /algo: online
  - _self_

steps: 8e6
algo:
  step_size: 5e-5
  half_life: 2e7
