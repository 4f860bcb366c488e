defaults:
  - _self_
  - policy: null  # An environment's config names these two. They play no part here.
  - algo: null
  - env: admission

max_states: 2000000
out: null
