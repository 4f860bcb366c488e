defaults:
  - _self_
  - policy: null  # Only a module of your own needs naming.
  - algo: null
  - env: null  # A model of your own needs naming if it has restrict or observe.
  - logger: null
  - experiment: null

checkpoint: null
network: false  # Whether to use the network even if the run recommends a rule.
states: null  # A CSV or .xlsx, with a row for each state or for each entity.
group: null  # The column that tells several systems' entities apart.
sheet: null
encoding: null
seed: 0  # Of the actions, where the run recommends sampling.
out: null
env: {}
policy: {}
