_target_: pgtrain.models.recurrent.Recurrent
hidden: [32, 32]
memory: 16
floor: 0
