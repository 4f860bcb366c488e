# @package algo
restart_steps: null
rescale: null
