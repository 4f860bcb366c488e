defaults:
  - override /policy@_global_.policy: mlp
  - override /algo@_global_.algo: ppo

_target_: pgtrain.envs.criss_cross.CrissCross
regime: BM
idling: false
max_jobs: null
max_queue: null
truncation_level: null
