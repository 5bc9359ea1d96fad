# @package _global_
# At rest upside down.
defaults:
  - pendulum
  - _self_

system:
  initial: {phi: pi, phi_dot: 0}
