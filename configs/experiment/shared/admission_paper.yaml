# @package _global_
# Marbach and Tsitsiklis's link and plain update rule. They do not print their step sizes.
policy:
  slope: 1.5
  init: [8, 8, 8]
algo:
  adaptive: false
  eta: 1.08  # Their 0.1 a step, on a chain with 10.8 steps to the unit of time.
  average_reward: 7.5  # About the first policy's revenue.
