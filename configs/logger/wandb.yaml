_target_: pgtrain.training.wandb_settings.Wandb
project: null
entity: null
name: null
group: null
tags: null
mode: null
