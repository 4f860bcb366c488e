defaults: [shared/smoothed, shared/safeguards, shared/update, _self_]

_target_: pgtrain.estimators.SF1
directions: 64
baseline: true
