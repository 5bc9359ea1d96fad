# @package _global_
# One turn, from top to top.
defaults:
  - pendulum
  - _self_

system:
  initial: {phi: pi, phi_dot: -pi/2}
  time: [0, 3.1]
epochs: 3000
