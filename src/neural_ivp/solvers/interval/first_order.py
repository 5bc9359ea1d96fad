"""Gradient descent, AdaGrad, RMSProp and Adam."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neural_ivp.config.settings import OptimiserSettings
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.interval.base import Evaluation, IntervalStepper
from neural_ivp.solvers.interval.step_size import descent_settings

SCHEDULES: dict[str, Callable[[float], float]] = {
    "constant": lambda done: 1.0,
    "cosine": lambda done: 0.5 * (1 + math.cos(math.pi * done)),
    "exponential": lambda done: 1e-3**done,
    "step": lambda done: 0.1 ** math.floor(3 * done),
}
"""The learning rate's factor, by the fraction of the epochs that is done."""


class FirstOrder(IntervalStepper):
    """One backward pass through the shared cost, then a step of each coordinate's optimiser.

    Coordinates with equal settings share one optimiser. That is the paper's coupled optimisers,
    since each of these methods treats every weight on its own.
    """

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        super().prepare(grid)
        shared = self.settings.optimiser
        self._groups: list[tuple[OptimiserSettings, list[Tensor]]] = [
            (shared, []),
            *self.other_groups(),
        ]
        for name, network in zip(self.problem.coordinates, self.networks.networks(), strict=True):
            if name in shared.per_coordinate:
                self._groups.append((shared.per_coordinate[name], []))
            group = self._groups[-1 if name in shared.per_coordinate else 0]
            group[1].extend(p for p in network.parameters() if p.requires_grad)
        self._groups = [(self._complete(own), group) for own, group in self._groups if group]
        self.optimisers = [_build(own, group) for own, group in self._groups]
        self._evaluate: Callable[[Tensor | None], Evaluation] = self.evaluate
        if self.settings.compile:
            self.evaluate()  # a first call generates the force's code, and would split the graph
            self._evaluate = torch.compile(self.evaluate)
        return self.optimisers

    def other_groups(self) -> list[tuple[OptimiserSettings, list[Tensor]]]:
        """What is trained besides the networks, each with its settings."""
        return []

    def step(self) -> None:
        evaluation = self._evaluate(self._masks())
        if not self.record(evaluation):
            return
        self.backward(evaluation)
        done = self.epoch / self.settings.epochs
        for (own, group), optimiser in zip(self._groups, self.optimisers, strict=True):
            optimiser.param_groups[0]["lr"] = (own.lr or 0.0) * SCHEDULES[own.schedule](done)
            optimiser.step()
            for parameter in group:
                parameter.grad = None

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "optimisers": [optimiser.state_dict() for optimiser in self.optimisers],
            "rates": [own.lr for own, _ in self._groups],  # sgd's differ by rounding between hosts
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        for optimiser, saved in zip(self.optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(saved)
        self._groups = [
            (replace(own, lr=lr), group)
            for (own, group), lr in zip(self._groups, state["rates"], strict=True)
        ]

    def _complete(self, own: OptimiserSettings) -> OptimiserSettings:
        if own.name != "sgd" or own.lr is not None:
            return own
        lr, momentum = descent_settings(self, own.momentum)
        return replace(own, lr=lr, momentum=momentum)

    def _masks(self) -> Tensor | None:
        """One dropout mask an epoch, shared by all times, so that q stays a smooth function."""
        settings = self.settings
        if not settings.dropout:
            return None
        shape = (settings.depth, len(self.networks) * settings.ensemble, settings.width)
        kept = np.random.default_rng([settings.seed, self.epoch]).random(shape) >= settings.dropout
        return torch.as_tensor(kept / (1 - settings.dropout)).to(self.inputs)


def _build(settings: OptimiserSettings, parameters: list[Tensor]) -> torch.optim.Optimizer:
    lr, momentum = settings.lr or 0.0, settings.momentum or 0.0
    if settings.name == "adam":
        return torch.optim.Adam(parameters, lr, fused=True)
    if settings.name == "rmsprop":
        return torch.optim.RMSprop(parameters, lr, momentum=momentum, foreach=True)
    if settings.name == "adagrad":
        return torch.optim.Adagrad(parameters, lr, eps=1e-8, foreach=True)
    return torch.optim.SGD(parameters, lr, momentum=momentum)
