# @package _global_
# One GPU for each run or trial.
defaults:
  - slurm
  - override /trainer: gpu

hydra:
  launcher:
    mem_gb: 16
