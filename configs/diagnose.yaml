defaults:
  - _self_
  - policy: null
  - algo: null
  - env: null  # By default the checkpoint's own, or admission if there is no checkpoint.
  - logger: null
  - experiment: null

checkpoint: null
steps: null
seed: 0
out: null
evaluation:
  steps: null
  max_states: 300000
env: {}
policy: {}
