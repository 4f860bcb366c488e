defaults:
  - override /policy@_global_.policy: mlp
  - override /algo@_global_.algo: ppo

_target_: pgtrain.envs.reentrant.Reentrant
stations: 2
line: 1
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
