defaults:
  - override /policy@_global_.policy: mlp
  - override /algo@_global_.algo: ppo

_target_: pgtrain.envs.queueing.Queueing
arrival_rate: [0.3, 0.3]
service_rate: [[1.5, 0.75]]
routing: null
holding_cost: null
servers: 1
preemptive: true
arrival_distribution: exponential
arrival_cv: null
service_distribution: exponential
service_cv: null
idling: false
max_jobs: null
max_queue: null
truncation_level: null
