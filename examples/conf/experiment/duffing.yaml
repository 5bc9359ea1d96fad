# @package _global_
# In the folder examples, run: neural-ivp experiment=duffing
defaults:
  - override /system: duffing
  - override /activation: gumbel
  - override /optimiser: adamw
  - override /logger: csv

N_T: 64
epochs: 1000
callbacks:
  checkpoints:
    _target_: lightning.pytorch.callbacks.ModelCheckpoint
    dirpath: ${hydra:runtime.output_dir}/checkpoints
    every_n_epochs: 500
