_target_: pgtrain.estimators.Auto
estimators: [exact, ppo, sf2, discounted, truncated]
