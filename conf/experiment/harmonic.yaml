# @package _global_
# The line of least cost for the harmonic oscillator. Vary T with system.time=[0,T].
# A line misses the tolerance.
defaults:
  - override /system: harmonic
  - override /optimiser: sgd
  - override /network: linear
