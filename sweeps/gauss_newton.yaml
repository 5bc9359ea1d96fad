# @package _global_
# Which fixed hidden layers let Gauss–Newton reach the most digits on Hénon–Heiles.
defaults:
  - override /system: henon
  - override /optimiser: gauss_newton
  - override /hydra/sweeper: optuna

tolerance: 1e-10
epochs: 500 # a poor basis needs thousands of windows

hydra:
  sweeper:
    n_trials: 30
    params:
      activation: sechlu,gelu,cauchylu,mish,tanh
      activation.rho: tag(log, interval(0.5, 4))
      width: range(32, 97, 16)
      depth: range(1, 4)
      N_T: range(48, 129, 16)
