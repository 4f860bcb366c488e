defaults: [shared/smoothed, shared/safeguards, shared/update, _self_]

_target_: pgtrain.estimators.SF2
directions: 32
common_random_numbers: true
