steps: 160
seed: 0
engine: auto
out: history
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: 20000.0, max_states: 300000}
trainer: {}
policy:
  _target_: pgtrain.models.mlp.MLP
  hidden: [4]
  features: null
  scale_inputs: true
  floor: 0
  labels: null
algo:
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
  optimizer: soap
  optimizer_options: {}
  _target_: pgtrain.estimators.Pathwise
  paths: 8
  window: null
  run_out: null
  barrier: 0.01
  weight_decay: 0.0
env: {_target_: own.Stall}
logger: {}
