defaults:
  - _self_
  - policy: null  # Only a module of your own needs naming.
  - algo: null
  - env: null  # By default, the checkpoint's own.
  - logger: null
  - experiment: null

checkpoint: null
format: null
max_states: 1000000
out: null
env: {}
policy: {}
