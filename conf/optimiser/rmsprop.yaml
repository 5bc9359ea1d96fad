# @package _global_
# RMSProp on all weights and ρ, over the whole interval.
defaults:
  - /grid/uniform@_global_
  - /network/standard@_global_
  - _self_

optimiser:
  name: rmsprop
  lr: 1e-3
  momentum: 0.9
  schedule: cosine
  per_coordinate: null
activation:
  learnable: true
epochs: 20000
tolerance: 2e-2
precision: 32
