max_states: 2000000
out: solved_table
env: {_target_: pgtrain.envs.table.TableModel, path: roof.csv, discount: null, encoding: null}
