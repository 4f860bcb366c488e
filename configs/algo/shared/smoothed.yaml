# @package algo
episodes: 1
window: null
perturbation: null
perturbation_decay: 0.0
greedy: false
return_clip: null
adaptive: true
restraint: 0.05
