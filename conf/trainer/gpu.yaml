# One CUDA device. It pays for large grids, networks and ensembles.
defaults:
  - cpu
  - _self_

accelerator: gpu
