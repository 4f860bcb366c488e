defaults:
  - override /policy@_global_.policy: table
  - override /algo@_global_.algo: exact

_target_: pgtrain.tables.TableModel
path: null
discount: null
encoding: null
objective: null
start: null
sheet: null
action_axis: null
