# @package _global_
# The grid and the policy of the paper on smoothed-functional REINFORCE. The run ends by algo.max_updates.
steps: 1e12
env:
  size: 50
policy:
  scale_inputs: false
  init: random
