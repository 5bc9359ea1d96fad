# @package _global_
# A rotation over the top.
defaults:
  - pendulum
  - _self_

system:
  initial: {phi: -pi, phi_dot: pi/2}
