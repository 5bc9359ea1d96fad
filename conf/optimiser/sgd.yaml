# @package _global_
# Gradient descent. A null lr or momentum is worked out from the curvature of the cost.
defaults:
  - /grid/uniform@_global_
  - /network/standard@_global_
  - _self_

optimiser:
  name: sgd
  lr: null
  momentum: null
  schedule: constant
  per_coordinate: null
activation:
  learnable: true
epochs: 20000
tolerance: 2e-2
precision: 32
