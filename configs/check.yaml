defaults:
  - _self_
  - policy: null  # An environment's config names these two. They play no part here.
  - algo: null
  - env: admission

steps: 5000
seconds: 15  # The most to spend on each kind of run.
seed: 0
