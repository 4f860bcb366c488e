max_states: 2000000
out: solved_limit
env: {_target_: own.Overtime}
