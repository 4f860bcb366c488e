defaults:
  - _self_
  - policy: null  # Only a module of your own needs naming.
  - algo: null
  - env: null  # By default, the checkpoint's own.
  - logger: null
  - experiment: null

checkpoint: null
network: false  # Whether to use the network even if the run recommends a rule.
seed: 0
out: null
evaluation:
  steps: null
  max_states: 300000
env: {}
policy: {}
