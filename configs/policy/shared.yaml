_target_: pgtrain.models.shared.Shared
hidden: [48, 48]
floor: 0
