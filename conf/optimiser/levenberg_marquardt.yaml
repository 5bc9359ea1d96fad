# @package _global_
# Levenberg–Marquardt on all weights and ρ, over the whole interval.
defaults:
  - /grid/uniform@_global_
  - /network/narrow@_global_
  - _self_

optimiser:
  name: levenberg_marquardt
activation:
  learnable: true
N_T: 128
epochs: 600
tolerance: 1e-4
precision: 64
