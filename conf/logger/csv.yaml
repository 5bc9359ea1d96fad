_target_: lightning.pytorch.loggers.CSVLogger
name: csv
save_dir: null # the folder of the run
