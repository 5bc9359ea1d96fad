"""Run a stepper under Lightning: the module, its data, the command's Trainer and the devices."""
