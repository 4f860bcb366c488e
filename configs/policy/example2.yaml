_target_: pgtrain.models.example_chains.Example2
init: 0.0
