# @package _global_
# Each run across several GPUs and nodes, with a rank for each GPU.
defaults:
  - slurm
  - override /trainer: ddp

trainer:
  accelerator: gpu
  devices: 4
  nodes: 2

cluster:
  jobs: 1

hydra:
  launcher:
    mem_gb: 32
