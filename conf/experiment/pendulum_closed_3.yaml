# @package _global_
# A swing from rest.
defaults:
  - pendulum
  - _self_

system:
  initial: {phi: 13*pi/24, phi_dot: 0}
