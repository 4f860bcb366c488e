_target_: pgtrain.models.table.Table
floor: 0
