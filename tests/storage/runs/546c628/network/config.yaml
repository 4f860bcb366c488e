steps: 4000
seed: 0
engine: auto
out: tests/formats/1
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
  paths: 4
  window: 128
  epochs: null
  minibatches: 4
  clip_ratio: 0.2
  gae: null
  discount: null
  entropy: null
  warm_up: 1
env:
  _target_: pgtrain.envs.admission.Admission
  capacity: 10
  bandwidth: [1, 1, 1]
  arrival_rate: [1.8, 1.6, 1.4]
  departure_rate: [0.6, 0.5, 0.4]
  reward: [1, 2, 4]
  truncation_level: null
logger: {}
