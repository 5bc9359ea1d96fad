# @package _global_
# The paper's method: all weights and ρ, over the whole interval.
defaults:
  - /grid/uniform@_global_
  - /network/standard@_global_
  - _self_

optimiser:
  name: adam
  lr: 3e-3
  schedule: cosine
  per_coordinate: null
activation:
  learnable: true
epochs: 20000
tolerance: 2e-2
precision: 32
