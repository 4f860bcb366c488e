steps: 20000
seed: 0
engine: auto
out: own_module
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: null, max_states: 300000}
trainer: {}
policy: {_target_: own.Net, width: 3}
algo:
  update: step
  adaptive: true
  entropy: null
  critic: false
  eta: 0.1
  average_reward: 0.0
  paths: 50
  window: null
  critic_hidden: [32, 32]
  critic_step_size: null
  lookahead: true
  max_updates: null
  step_size: null
  half_life: null
  transform: none
  clip: 1.0
  box: null
  optimizer: null
  optimizer_options: {}
  _target_: pgtrain.estimators.Discounted
  discount: null
  reset: true
env: {_target_: own.Server, price: 4}
logger: {}
