# @package _global_
# Gauss–Newton on the output layer, in adaptive windows. An epoch is one attempt at a window.
defaults:
  - /grid/chebyshev@_global_
  - /network/standard@_global_
  - _self_

optimiser:
  name: gauss_newton
activation:
  learnable: false
epochs: 50000
tolerance: null # 1e-8, or 1e-5 between two endpoints
precision: 64
