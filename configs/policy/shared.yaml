_target_: pgtrain.models.shared.Shared
hidden: [32, 32]
floor: 0
