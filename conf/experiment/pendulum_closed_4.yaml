# @package _global_
# A swing from rest.
defaults:
  - pendulum
  - _self_

system:
  initial: {phi: 3*pi/4, phi_dot: 0}
