steps: null
seed: 0
engine: auto
out: race_of_a_table
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: 20000.0, max_states: 300000}
trainer: {}
policy: {}
algo:
  _target_: pgtrain.estimators.Auto
  estimators: [exact]
env: {_target_: own.Sale}
logger: {}
