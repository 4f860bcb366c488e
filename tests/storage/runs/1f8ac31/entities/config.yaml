steps: 64
seed: 0
engine: auto
out: entities
resume: null
log_points: 2
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation: {steps: 1000, max_states: 300000}
trainer: {}
policy:
  _target_: pgtrain.models.shared.Shared
  hidden: [4, 4]
  floor: 0
algo:
  critic_hidden: [4, 4]
  critic_step_size: null
  critic_optimizer: null
  lookahead: true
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
  optimizer: adam
  optimizer_options: {}
  _target_: pgtrain.estimators.PPO
  paths: 4
  window: 8
  epochs: null
  minibatches: 4
  clip_ratio: 0.2
  gae: null
  discount: null
  entropy: null
  warm_up: 0
  robust: null
  clock_steps: null
  settling: null
  credit: own
env: {_target_: own.Stores}
logger: {}
