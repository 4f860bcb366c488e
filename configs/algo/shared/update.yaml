# @package algo
max_updates: null
imitate: null
step_size: null
half_life: null
anneal: null
transform: none
clip: 1.0
box: null
optimizer: null
optimizer_options: {}
