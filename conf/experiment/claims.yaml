# @package _global_
# The baseline of the study in docs/paper.md: about the smallest run in which Adam solves
# Hénon–Heiles, so that a hundred of them are affordable.
defaults:
  - override /system: henon
  - override /optimiser: adam

system:
  time: [0, 10]
width: 32
N_T: 64
epochs: 8000
optimiser: {lr: 1.5e-2}
