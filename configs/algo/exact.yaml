defaults: [shared/update, _self_]

_target_: pgtrain.estimators.Exact
discount: 1.0
truncate: false
reset: true
max_states: 2000000
max_updates: 100
optimizer: adam
