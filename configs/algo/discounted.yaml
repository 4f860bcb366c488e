defaults: [shared/traces, shared/critic, shared/safeguards, shared/update, _self_]

_target_: pgtrain.estimators.Discounted
discount: null
reset: true
