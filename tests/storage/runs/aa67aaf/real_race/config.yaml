steps: 20000
seed: 0
engine: auto
out: real_race
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: 20000.0, max_states: 300000}
trainer: {}
policy: {}
algo:
  _target_: pgtrain.estimators.auto.Auto
  estimators: [exact, ppo, sf2, discounted, truncated]
env: {_target_: own.Valve}
logger: {}
