_target_: pgtrain.models.linear.Linear
features: null
scale_inputs: true
init: zeros
floor: 0
labels: null
