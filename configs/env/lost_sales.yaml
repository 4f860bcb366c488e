defaults:
  - override /policy@_global_.policy: mlp
  - override /algo@_global_.algo: auto

_target_: pgtrain.envs.lost_sales.LostSales
lead_time: 2
penalty: 4.0
holding: 1.0
demand: poisson
mean_demand: 5.0
max_order: null
max_position: null
