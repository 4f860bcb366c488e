# A Weights & Biases sweep over the discounted estimator's settings, on the default link. From the clone's top:
#
#   wandb sweep examples/wandb_sweep.yaml
#   wandb agent ENTITY/pgtrain/SWEEP_ID
#
# Without a clone, replace `program` by:  command: [pgtrain, train, "${args}"]
program: train.py
project: pgtrain
method: bayes
run_cap: 20
metric:
  name: objective
  goal: maximize
parameters:
  steps:
    value: 1000000
  seed:
    values: [0, 1, 2]
  algo.discount:
    min: 0.9
    max: 0.999
