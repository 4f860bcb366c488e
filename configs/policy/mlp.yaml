_target_: pgtrain.models.mlp.MLP
hidden: [32, 32]
features: null
scale_inputs: true
floor: 0
labels: null
