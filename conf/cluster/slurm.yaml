# @package _global_
# A SLURM job for each run. On the command line, hydra.launcher.key is also cluster.key.
# The nodes, tasks, CPUs and GPUs that a job asks for follow from `trainer`.
defaults:
  - override /hydra/launcher: submitit_slurm

cluster:
  jobs: 8 # at once

hydra:
  launcher:
    name: neural-ivp
    submitit_folder: ${hydra.sweep.dir}/slurm
    partition: null
    timeout_min: 60
    mem_gb: 4
    signal_delay_s: 60  # the time to write a checkpoint, before the limit
    max_num_timeout: 20 # how often a job that reaches its limit is requeued
