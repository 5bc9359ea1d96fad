"""The LightningModule. Every system is this one class, built from its problem."""

from typing import Any

import torch
from lightning.pytorch import LightningModule

from neural_ivp.config.settings import Settings
from neural_ivp.networks.coupled import Architecture, CoupledNetworks
from neural_ivp.problem import Problem
from neural_ivp.training.grid import TimeGrid
from neural_ivp.training.method import Judge
from neural_ivp.training.optimisers import METHODS


class System(LightningModule):
    """A network for each coordinate, and the optimiser that minimises their shared cost."""

    def __init__(self, problem: Problem, settings: Settings, judge: Judge) -> None:
        super().__init__()
        self.automatic_optimization = False
        architecture = Architecture(
            settings.width, settings.depth, settings.activation, settings.ensemble
        )
        self.networks = CoupledNetworks(
            problem.coordinates, architecture, settings.rho, settings.learnable
        ).to(torch.float64 if settings.precision == 64 else torch.float32)
        self.method = METHODS[settings.optimiser.name](problem, settings, self.networks, judge)

    def configure_optimizers(self) -> Any:
        return self.method.prepare(self.trainer.datamodule.grid) or None  # type: ignore[attr-defined]

    def training_step(self, grid: TimeGrid) -> None:
        method = self.method
        method.step(self)
        method.epoch += 1
        if method.epoch >= method.settings.epochs:
            method.finished = True
        if method.finished:
            self.trainer.should_stop = True
