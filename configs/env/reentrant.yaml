defaults:
  - override /policy@_global_.policy: mlp
  - override /algo@_global_.algo: ppo

_target_: pgtrain.envs.reentrant.Reentrant
stations: 2
idling: false
max_jobs: null
max_queue: null
truncation_level: null
