# @package algo
restart_steps: null
restart_beyond: null
rescale: null
