defaults:
  - override /policy@_global_.policy: mlp
  - override /algo@_global_.algo: auto

_target_: pgtrain.gym.make
id: null
kwargs: {}
max_steps: null
discount: 1.0
objective: null
kpis: null
at_least: null
at_most: null
use_table: true
trust_table: false
