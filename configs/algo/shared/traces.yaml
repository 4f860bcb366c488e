# @package algo
update: step
adaptive: true
entropy: null
critic: false
eta: 0.1
average_reward: 0.0
paths: null
window: null
