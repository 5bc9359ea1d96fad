# @package _global_
# A swing from rest.
defaults:
  - pendulum
  - _self_

system:
  initial: {phi: pi/8, phi_dot: 0}
