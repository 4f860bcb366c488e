# @package _global_
# For either line, at any size and with any times. The step size falls to zero as the steps run out.
defaults:
  - override /env: reentrant
  - override /policy: linear
  - override /algo: sf2
  - _self_

steps: 8e8
algo:
  greedy: true
  directions: 8
  window: 50000
  step_size: 0.15
  anneal: 1000
evaluation:
  steps: 1e8
