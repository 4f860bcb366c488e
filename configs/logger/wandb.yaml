_target_: pgtrain.training.wandb_logger.Wandb
project: null
entity: null
name: null
group: null
tags: null
mode: null
