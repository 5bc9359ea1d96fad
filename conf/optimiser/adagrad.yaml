# @package _global_
# AdaGrad on all weights and ρ, over the whole interval.
defaults:
  - /grid/uniform@_global_
  - /network/standard@_global_
  - _self_

optimiser:
  name: adagrad
  lr: 3e-2
  schedule: constant
  per_coordinate: null
activation:
  learnable: true
epochs: 20000
tolerance: 2e-2
precision: 32
