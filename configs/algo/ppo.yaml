defaults: [shared/critic, shared/safeguards, shared/update, _self_]

_target_: pgtrain.estimators.PPO
paths: null
window: 128
epochs: null
minibatches: 4
clip_ratio: 0.2
gae: null
discount: null
entropy: null
warm_up: null
robust: null
clock_steps: null
critic_sees_age: false
settling: null
credit: total
optimizer: adam
