defaults: [shared/safeguards, shared/update, _self_]

_target_: pgtrain.estimators.Pathwise
paths: null
window: null
run_out: null
barrier: 0.01
weight_decay: 0.0
optimizer: soap
