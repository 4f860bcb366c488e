defaults:
  - _self_
  - policy: null  # An environment's config names these two. They play no part here.
  - algo: null
  - env: admission

steps: 5000
seed: 0
