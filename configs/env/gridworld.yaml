defaults:
  - override /policy@_global_.policy: linear
  - override /algo@_global_.algo: sf2

_target_: pgtrain.envs.gridworld.Gridworld
size: 10
slip: 0.1
max_steps: null
discount: 0.99
