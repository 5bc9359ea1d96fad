accelerator: cpu
threads: 1 # the networks are small, so that more seldom help
devices: 1
nodes: 1
checkpoint_seconds: 30
