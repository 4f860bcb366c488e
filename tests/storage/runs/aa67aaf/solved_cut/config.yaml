max_states: 2000000
out: solved_cut
env: {_target_: own.Server}
