# docs/reference/commands.md explains the main keys. Null stands for a default that suits the model.
defaults:
  - _self_
  - policy: mlp
  - algo: auto
  - env: admission  # It comes after policy and algo, so that it can choose them.
  - logger: wandb
  - experiment: null

steps: null
seconds: null
seed: 0
engine: auto
out: null
resume: null
log_points: 50
checkpoint_seconds: 30
rank_timeout_seconds: 600
evaluation:
  steps: null
  max_states: 300000
trainer: {}
