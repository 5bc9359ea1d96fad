"""Train several seeds as the members of one ensemble.

Members share no weights, the cost is their sum, and Adam treats each weight on its own. So a
member follows the path that its seed takes alone, up to rounding, at a fraction of the overhead.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import torch
from lightning.pytorch import Callback, LightningModule, Trainer

from neural_ivp.networks.coupled import CoupledNetworks, Weights
from neural_ivp.networks.initialisation import initialise
from neural_ivp.solvers.interval.base import IntervalStepper


class Start(NamedTuple):
    """The two settings that decide the starting weights."""

    init: str
    seed: int


class StartMembers(Callback):
    """Gives each member the weights that a run of its own would start from."""

    def __init__(self, starts: Sequence[Start]) -> None:
        self.starts = starts

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        stepper = cast(IntervalStepper, pl_module.stepper)
        architecture = replace(stepper.networks.architecture, members=1)
        members = []
        for start in self.starts:
            alone = CoupledNetworks(stepper.problem.coordinates, architecture, stepper.settings.rho)
            initialise(alone, start.init, start.seed, stepper.span)
            members.append(alone.weights().tensors())
        columns = [torch.stack(each, dim=1).flatten(0, 1) for each in zip(*members, strict=True)]
        stepper.networks.assign(Weights.from_tensors(columns))
