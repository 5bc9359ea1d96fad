# @package _global_
# One turn, from top to top.
defaults:
  - pendulum
  - _self_

system:
  initial: {phi: -pi, phi_dot: pi}
  time: [0, 1.85]
epochs: 3000
