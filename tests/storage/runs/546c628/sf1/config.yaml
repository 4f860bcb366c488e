steps: 10000
seed: 0
engine: auto
out: sf1
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: null, max_states: 300000}
trainer: {}
policy: {_target_: pgtrain.models.linear.Linear, features: null, scale_inputs: true,
  init: zeros, floor: 0}
algo:
  episodes: 32
  window: null
  perturbation: null
  perturbation_decay: 0.0
  return_clip: null
  adaptive: true
  restraint: 0.05
  max_updates: null
  step_size: null
  half_life: null
  transform: none
  clip: 1.0
  box: null
  optimizer: null
  optimizer_options: {}
  _target_: pgtrain.estimators.SF1
  directions: 1
  baseline: true
env: {_target_: pgtrain.envs.gridworld.Gridworld, size: 4, slip: 0.1, max_steps: null,
  discount: 0.99}
logger: {}
