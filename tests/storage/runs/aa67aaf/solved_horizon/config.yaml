max_states: 2000000
out: solved_horizon
env: {_target_: own.Sale}
