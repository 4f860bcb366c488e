defaults:
  - _self_
  - policy: null
  - algo: null
  - env: null  # By default the checkpoint's own, or admission if there is no checkpoint.
  - logger: null
  - experiment: null

state: null
horizon: 3
trees: 100
discount: null
periods: null
average_reward: null
shared_randomness: false
cap: null
confidence: null
batches: 10
budget: 1e9
checkpoint: null
rollouts: 32
rollout_steps: null
study: null
seed: 0
out: null
env: {}
policy: {}
