steps: 20000
seed: 0
engine: auto
out: own_traces
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: 20000.0, max_states: 300000}
trainer: {}
policy: {_target_: own.Smooth, width: 3}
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
  critic_optimizer: null
  lookahead: true
  restart_steps: null
  restart_beyond: null
  rescale: null
  max_updates: null
  imitate: null
  step_size: null
  half_life: null
  anneal: null
  transform: none
  clip: 1.0
  box: null
  optimizer: null
  optimizer_options: {}
  _target_: pgtrain.estimators.Discounted
  discount: null
  reset: true
env: {_target_: own.Server}
logger: {}
