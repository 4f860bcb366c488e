defaults:
  - _self_
  - policy: null  # A model or an experiment may name these groups. Only env plays a part here.
  - algo: null
  - env: admission
  - logger: null
  - experiment: null

steps: 5000
seconds: 15  # The most to spend on each kind of run.
seed: 0
