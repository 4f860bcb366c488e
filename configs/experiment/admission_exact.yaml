# @package _global_
# The papers' idealised ascent, with plain steps. Add algo.truncate=true env.truncation_level=7 for their Figure 5.
defaults:
  - override /env: admission
  - override /algo: exact
  - _self_

algo:
  optimizer: null
  step_size: 4
  half_life: .inf
