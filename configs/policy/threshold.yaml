_target_: pgtrain.models.threshold.Threshold
slope: null
init: null
floor: 0
