# @package _global_
# L-BFGS with a strong Wolfe line search. An epoch is one iteration.
defaults:
  - /grid/uniform@_global_
  - /network/standard@_global_
  - _self_

optimiser:
  name: lbfgs
  lr: 1.0
  history: 50
activation:
  learnable: true
epochs: 10000
tolerance: 2e-2
precision: 64
