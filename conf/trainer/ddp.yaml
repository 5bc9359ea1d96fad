# One process for each device. They share out the time grid, and add up their gradients.
defaults:
  - cpu
  - _self_

accelerator: auto # GPUs where there are some, else processes on the CPU
devices: 2        # on each node
