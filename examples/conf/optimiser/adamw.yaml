# Any torch.optim.Optimizer. What this leaves out, such as epochs, is as for optimiser=adam.
_target_: torch.optim.AdamW
lr: 5e-3
weight_decay: 1e-4
