# @package _global_
# The paper's chaotic orbit, E = 1/6, by Adam. Its finer grid is N_T=512.
defaults:
  - override /system: henon
  - override /optimiser: adam
