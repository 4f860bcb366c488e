defaults: [shared/traces, shared/critic, shared/safeguards, shared/update, _self_]

_target_: pgtrain.estimators.Truncated
discount: 1.0
