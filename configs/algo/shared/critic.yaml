# @package algo
critic_hidden: [32, 32]
critic_step_size: null
critic_optimizer: null
lookahead: true
