# @package _global_
# The paper's quasi-periodic orbit, E = 1/12, by Adam. Its finer grid is N_T=512.
defaults:
  - override /system: henon_quasiperiodic
  - override /optimiser: adam
