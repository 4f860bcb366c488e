defaults: [shared/critic, shared/safeguards, shared/update, _self_]

_target_: pgtrain.estimators.Reinforce
episodes: 32
baseline: true
optimizer: adam
