steps: 1
seed: 0
engine: auto
out: exact
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: null, max_states: 300000}
trainer: {}
policy: {_target_: pgtrain.models.table.Table, floor: 0}
algo:
  max_updates: 4
  step_size: null
  half_life: null
  transform: none
  clip: 1.0
  box: null
  optimizer: adam
  optimizer_options: {}
  _target_: pgtrain.estimators.Exact
  discount: 1.0
  truncate: false
  reset: true
  max_states: 2000000
env: {_target_: pgtrain.envs.table.TableModel, path: roof.csv, discount: null, encoding: null}
logger: {}
