# @package _global_
# Adam on Hénon–Heiles: the starting ρ, the learning rate and the architecture.
defaults:
  - override /system: henon
  - override /optimiser: adam
  - override /hydra/sweeper: optuna

epochs: 20000

hydra:
  sweeper:
    n_trials: 30
    params:
      activation: sechlu,gelu,cauchylu,laplacelu,mish
      activation.rho: tag(log, interval(0.25, 4))
      optimiser.lr: tag(log, interval(3e-4, 3e-2))
      width: range(16, 97, 16)
      depth: range(1, 4)
