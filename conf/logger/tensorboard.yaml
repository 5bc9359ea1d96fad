_target_: lightning.pytorch.loggers.TensorBoardLogger
name: tensorboard
save_dir: null # the folder of the run
