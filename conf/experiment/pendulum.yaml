# @package _global_
# The pendulum by Adam. The pendulum_* presets give it the paper's nine initial values.
defaults:
  - override /system: pendulum
  - override /optimiser: adam

N_T: 128
epochs: 6000
