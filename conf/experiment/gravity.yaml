# @package _global_
# 250 linear networks find the parabola's tangent at t = 0. A line misses the tolerance.
defaults:
  - override /system: gravity
  - override /optimiser: sgd
  - override /network: linear

ensemble: 250
epochs: 3000
optimiser: {lr: 1e-3}
