_target_: pgtrain.models.example_chains.Example1
epsilon: 0.01
init: 0.0
