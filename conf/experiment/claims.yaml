# @package _global_
# The baseline of the study in docs/paper.md: Adam at its defaults, on a coarser grid to save time.
defaults:
  - override /system: henon
  - override /optimiser: adam

N_T: 64
