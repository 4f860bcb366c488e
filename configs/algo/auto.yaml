_target_: pgtrain.estimators.Auto
estimators: [exact, pathwise, ppo, sf2, discounted, truncated]
