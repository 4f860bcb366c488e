steps: 1
seed: 0
engine: auto
out: table
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: 20000.0, max_states: 300000}
trainer: {}
policy: {_target_: pgtrain.models.table.Table, floor: 0}
algo:
  max_updates: 4
  imitate: null
  step_size: null
  half_life: null
  anneal: null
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
env: {_target_: pgtrain.tables.TableModel, path: roof.csv, discount: null, encoding: null,
  objective: null, start: null, sheet: null, action_axis: null}
logger: {}
