steps: 10000
seed: 0
engine: auto
out: reinforce
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: null, max_states: 300000}
trainer: {}
policy: {_target_: pgtrain.models.linear.Linear, features: null, scale_inputs: true,
  init: zeros, floor: 0}
algo:
  critic_hidden: [4]
  critic_step_size: null
  lookahead: true
  max_updates: null
  step_size: null
  half_life: null
  transform: none
  clip: 1.0
  box: null
  optimizer: adam
  optimizer_options: {}
  _target_: pgtrain.estimators.Reinforce
  episodes: 32
  baseline: true
env: {_target_: pgtrain.envs.gridworld.Gridworld, size: 4, slip: 0.1, max_steps: null,
  discount: 0.99}
logger: {}
