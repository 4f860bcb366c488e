defaults:
  - override /policy@_global_.policy: threshold
  - override /algo@_global_.algo: discounted

_target_: pgtrain.envs.admission_large.LargeAdmission
capacity: 150
bandwidth: [1, 1, 2, 2, 3, 4, 5, 6, 8, 12]
arrival_rate: [40.0, 5.0, 30.0, 2.0, 15.0, 1.5, 12.0, 0.8, 9.0, 6.0]
departure_rate: [1.0, 0.2, 2.0, 0.2, 1.5, 0.25, 2.5, 0.2, 3.0, 3.0]
reward: [1.0, 8.0, 1.5, 14.0, 4.0, 30.0, 6.0, 75.0, 11.0, 24.0]
truncation_level: null
