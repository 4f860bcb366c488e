defaults:
  - override /policy@_global_.policy: threshold
  - override /algo@_global_.algo: discounted

_target_: pgtrain.envs.admission.Admission
capacity: 10
bandwidth: [1, 1, 1]
arrival_rate: [1.8, 1.6, 1.4]
departure_rate: [0.6, 0.5, 0.4]
reward: [1, 2, 4]
truncation_level: null
