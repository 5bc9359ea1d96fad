# @package _global_
# At rest upside down, for as long as the slowest open trajectory takes to turn once.
defaults:
  - pendulum
  - _self_

system:
  initial: {phi: pi, phi_dot: 0}
  time: [0, 3.1]
