steps: 80
seed: 0
engine: auto
out: gaussian
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: null, max_states: 300000}
trainer: {}
policy:
  _target_: pgtrain.models.mlp.MLP
  hidden: [4]
  features: null
  scale_inputs: true
  floor: 0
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
  _target_: pgtrain.estimators.PPO
  paths: 2
  window: 20
  epochs: null
  minibatches: 4
  clip_ratio: 0.2
  gae: null
  discount: null
  entropy: null
  warm_up: 0
env:
  _target_: pgtrain.envs.gym.make
  id: Pendulum-v1
  kwargs: {}
  max_steps: 10
  discount: 1.0
  use_table: true
logger: {}
