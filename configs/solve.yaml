defaults:
  - _self_
  - policy: null  # A model or an experiment may name these groups. Only env plays a part here.
  - algo: null
  - env: admission
  - logger: null
  - experiment: null

max_states: 2000000
out: null
