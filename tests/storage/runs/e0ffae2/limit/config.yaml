steps: 20000
seed: 0
engine: auto
out: limit
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: 20000.0, max_states: 300000}
trainer: {}
policy: {_target_: pgtrain.models.linear.Linear, features: null, scale_inputs: true,
  init: zeros, floor: 0, labels: null}
algo:
  episodes: 1
  window: 4
  perturbation: null
  perturbation_decay: 0.0
  greedy: false
  return_clip: null
  adaptive: true
  restraint: 0.05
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
  _target_: pgtrain.estimators.SF2
  directions: 32
  common_random_numbers: true
env: {_target_: own.Overtime}
logger: {}
