"""The LightningDataModule. There is no training data: the only batch is the time grid."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from neural_ivp._errors import InputError


class TimeGridDataModule(LightningDataModule):
    """The grid on which a `System` is trained. An epoch is one batch: the whole grid.

    Args:
        N_T: The number of steps, of the interval or of each window.
        spacing: "uniform" or "chebyshev".

    What is left out is the `System`'s own setting.
    """

    __module__ = "neural_ivp"

    def __init__(self, N_T: int | None = None, spacing: str | None = None) -> None:
        super().__init__()
        # A logger gets the grid from the System, and refuses two values of one name.
        self.save_hyperparameters(
            {"N_T": N_T if N_T is None else _plain(N_T), "spacing": spacing}, logger=False
        )

    def train_dataloader(self) -> "OneBatch":
        if self.trainer is None:
            raise InputError("The grid depends on the System. Give both to Trainer.fit.")
        loader: OneBatch = self.trainer.lightning_module.train_dataloader()
        return loader


def _plain(number: object) -> object:
    return number.item() if hasattr(number, "item") else number


@dataclass(frozen=True)
class Endless:
    """Yields the grid, as fractions of the interval, until the stepper stops."""

    fractions: Tensor

    def __iter__(self) -> Iterator[Tensor]:
        return itertools.repeat(self.fractions)


class OneBatch(Endless):
    """Yields the grid once. A DataLoader is slower, and under DDP it would get a sampler."""

    def __iter__(self) -> Iterator[torch.Tensor]:
        yield self.fractions

    def __len__(self) -> int:
        return 1
