steps: 200
seed: 0
engine: auto
out: simulation
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: 1000, max_states: 300000}
trainer: {}
policy: {_target_: pgtrain.models.linear.Linear, features: null, scale_inputs: true,
  init: zeros, floor: 0, labels: null}
algo:
  critic_hidden: [4]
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
  optimizer: adam
  optimizer_options: {}
  _target_: pgtrain.estimators.PPO
  paths: 2
  window: 20
  epochs: null
  minibatches: 4
  clip_ratio: 0.2
  gae: null
  discount: null
  entropy: null
  warm_up: null
  robust: null
  clock_steps: null
env: {_target_: own.Guesses}
logger: {}
