steps: 20000
seconds: null
seed: 0
engine: auto
out: default
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: 20000.0, max_states: 300000}
trainer: {}
policy: {_target_: pgtrain.models.threshold.Threshold, slope: null, init: null, floor: 0}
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
env:
  _target_: pgtrain.envs.admission.Admission
  capacity: 10
  bandwidth: [1, 1, 1]
  arrival_rate: [1.8, 1.6, 1.4]
  departure_rate: [0.6, 0.5, 0.4]
  reward: [1, 2, 4]
  truncation_level: null
logger: {}
