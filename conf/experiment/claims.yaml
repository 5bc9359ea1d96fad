# @package _global_
# The baseline of the study in docs/paper.md: Adam's defaults on a coarser grid, which makes two
# hundred runs affordable, and for a little longer.
defaults:
  - override /system: henon
  - override /optimiser: adam

N_T: 64
epochs: 25000
