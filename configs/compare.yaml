defaults:
  - _self_

runs: []  # Or give the folders as plain arguments.
target: null
within: 0.01  # With no target, this share of the optimum.
out: null
