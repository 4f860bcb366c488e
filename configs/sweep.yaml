# What Hydra's launchers see of a sweep. Each job composes its own config.
defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  output_subdir: null
  job:
    name: pgtrain
  sweep:
    subdir: .
