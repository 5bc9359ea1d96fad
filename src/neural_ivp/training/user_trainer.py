"""What a user's own Trainer decides for a System: the grid, precision, ranks and epochs."""

from typing import Any

import torch.distributed as dist
from lightning.pytorch import Trainer
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy

from neural_ivp._errors import InputError
from neural_ivp.solvers.ranks import Ranks
from neural_ivp.training.datamodule import TimeGridDataModule


def options_of(trainer: Trainer) -> dict[str, Any]:
    """The options that take the place of the System's own. Refuses what it can't work with."""
    if not isinstance(trainer.strategy, SingleDeviceStrategy | DDPStrategy):
        raise InputError(
            f"Trainer(strategy={type(trainer.strategy).__name__}): these networks are too small "
            'to shard. Use strategy="ddp", or one device.'
        )
    if trainer.strategy.root_device.type == "mps":
        raise InputError(
            "Apple's GPU (MPS) has no float64, which the cost needs at any precision. Use "
            'Trainer(accelerator="cpu").'
        )
    if trainer.precision not in ("32-true", "64-true"):
        raise InputError(
            f"Trainer(precision={trainer.precision!r}): second derivatives need at least float32. "
            "Leave precision out, or use 64."
        )
    options: dict[str, Any] = {"trainer.devices": trainer.world_size}
    if trainer.precision == "64-true":  # 32 is Lightning's default, so it says nothing
        options["precision"] = 64
    if isinstance(data := getattr(trainer, "datamodule", None), TimeGridDataModule):
        options |= {key: value for key, value in data.hparams.items() if value is not None}
    return options


def ranks_of(trainer: Trainer) -> Ranks:
    device, size = trainer.strategy.root_device, trainer.world_size
    gloo = size == 1 or "gloo" in dist.get_backend()
    return Ranks(device, trainer.global_rank, size, reaches_host=gloo)


def epochs_left(trainer: Trainer) -> int | None:
    """How many more epochs its limits allow. None if it has none."""
    counts = (trainer.max_epochs, trainer.current_epoch), (trainer.max_steps, trainer.global_step)
    return min((most - done for most, done in counts if most not in (None, -1)), default=None)
