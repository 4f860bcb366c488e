_target_: pgtrain.models.service_rate.ServiceRate
arrival: 0.2
price: 20.0
capacity: 30
init: 1.5
