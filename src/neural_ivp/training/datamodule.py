"""The LightningDataModule."""

import itertools
from collections.abc import Iterator

from lightning.pytorch import LightningDataModule

from neural_ivp.solvers.grid import TimeGrid


class TimeGridDataModule(LightningDataModule):
    """Hands the whole grid to every training step, until the optimiser stops.

    One of our epochs is one Lightning step: a Lightning epoch costs more than a small network does.
    """

    def __init__(self, spacing: str, steps: int) -> None:
        super().__init__()
        self.grid = TimeGrid.build(spacing, steps)

    def train_dataloader(self) -> Iterator[TimeGrid]:
        return itertools.repeat(self.grid)

    def transfer_batch_to_device(
        self, batch: TimeGrid, device: object, dataloader_idx: int
    ) -> TimeGrid:
        return batch  # the grid never changes, so an optimiser moves what it needs once
