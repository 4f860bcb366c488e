defaults: [shared/traces, shared/update, _self_]

_target_: pgtrain.estimators.Regenerative
update: cycle
