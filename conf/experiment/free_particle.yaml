# @package _global_
# 250 linear networks descend to w = v0 and b = s0, at a step small enough to watch them do so.
defaults:
  - override /system: free_particle
  - override /optimiser: sgd
  - override /network: linear

ensemble: 250
epochs: 3000
optimiser: {lr: 1e-3}
