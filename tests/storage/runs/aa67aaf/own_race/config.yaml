steps: 20000
seed: 0
engine: auto
out: own_race
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: 20000.0, max_states: 300000}
trainer: {}
policy: {_target_: own.Smooth, width: 3}
algo:
  _target_: pgtrain.estimators.Auto
  estimators: [discounted]
env: {_target_: own.Server}
logger: {}
