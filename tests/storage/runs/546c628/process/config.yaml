steps: 20000
seed: 0
engine: auto
out: process
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: null, max_states: 300000}
trainer: {}
policy: {_target_: pgtrain.models.service_rate.ServiceRate, arrival: 0.2, price: 20.0,
  capacity: 30, init: 1.5}
algo:
  update: step
  adaptive: true
  entropy: null
  critic: false
  eta: 0.1
  average_reward: 0.0
  paths: null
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
  _target_: pgtrain.estimators.Online
logger: {}
