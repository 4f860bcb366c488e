defaults:
  - _self_
  - env: null  # By default, the checkpoint's own.

checkpoint: null
seed: 0
out: null
evaluation:
  steps: null
  max_states: 300000
env: {}
