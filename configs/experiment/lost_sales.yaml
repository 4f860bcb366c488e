# @package _global_
# Much like the favourite of algo=auto, for any lead time. The step size falls to zero as the steps run out.
defaults:
  - override /env: lost_sales
  - override /algo: ppo
  - _self_

steps: 8192000
policy:
  hidden: [64, 64]
  features: general
algo:
  robust: true
  optimizer: soap
  paths: 256
  window: 32
  minibatches: 8
  half_life: 2000
  anneal: 1000
  warm_up: 5
  critic_hidden: [64, 64]
  critic_step_size: 0.003
  restart_steps: 32
  rescale: true
