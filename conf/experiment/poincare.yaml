# @package _global_
# Hénon–Heiles's sections at x = 0 for three energies, each orbit coloured by its largest exponent.
defaults:
  - override /system: henon

verdict: local
tolerance: 1e-6
system:
  # `reach` sets the first y, and `share` the part of the speed that is along y.
  parameters:
    E: 1/12
    reach: 0
    share: 0
    y0: reach*sqrt(2*E)
    speed: sqrt(2*E - y0^2 + 2*y0^3/3)
  initial: {x: 0, y: y0, x_dot: speed*sqrt(1 - share^2), y_dot: speed*share}
  time: [0, 1200]
  events:
    section: {when: x > 0}
  vary:
    E: [1/12, 1/8, 1/6]
    reach: linspace(-0.75, 1.05, 9)
    share: [-0.45, 0, 0.45]
