# @package _global_
# q = wt + b, with w and b drawn from U(−1, 1) and trained by gradient descent.
defaults:
  - override /optimiser: sgd

width: null
depth: 0
init: kaiming
precision: 64
epochs: 5000
