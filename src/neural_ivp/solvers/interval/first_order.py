"""Gradient descent, AdaGrad, RMSProp, Adam, and any optimiser from a library."""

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
from neural_ivp.solvers.interval.optimisers import group_for
from neural_ivp.solvers.interval.step_size import descent_settings
from neural_ivp.solvers.stepper import ExtraCost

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
    since each of the built-in methods treats every weight on its own.
    """

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        super().prepare(grid)
        shared = self.settings.optimiser
        groups = [(shared, []), *self.other_groups()]
        for name, network in zip(self.problem.coordinates, self.networks.networks(), strict=True):
            if name in shared.per_coordinate:
                groups.append((shared.per_coordinate[name], []))
            group = groups[-1 if name in shared.per_coordinate else 0]
            group[1].extend(p for p in network.parameters() if p.requires_grad)
        groups[0][1].extend(self.extra_parameters())
        self._groups = [group_for(self._complete(own), group) for own, group in groups if group]
        self.optimisers = [group.optimiser for group in self._groups]
        self._evaluate: Callable[[Tensor | None], Evaluation] = self.evaluate
        if self.settings.compile:
            self.evaluate()  # a first call generates the force's code, and would split the graph
            self._evaluate = torch.compile(self.evaluate)
        return self.optimisers

    def add_cost(self, extra: ExtraCost) -> None:
        self.extra = extra

    def other_groups(self) -> list[tuple[OptimiserSettings, list[Tensor]]]:
        """What is trained besides the networks, each with its settings."""
        return []

    def step(self) -> None:
        masks = self._masks()
        evaluation = self.with_extra(self._evaluate(masks))
        if not self.record(evaluation):
            return
        self._clear_gradients()
        self.backward(evaluation)
        done = self.epoch / self.settings.epochs
        # Those that may evaluate the cost again come last, since that replaces all gradients.
        for group in sorted(self._groups, key=lambda group: bool(group.settings.target)):
            group.step(
                self.update,
                SCHEDULES[group.settings.schedule](done),
                lambda: self.whole_cost(evaluation),
                lambda: self._differentiate(masks),
            )

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "optimisers": [optimiser.state_dict() for optimiser in self.optimisers],
            "rates": [group.settings.lr for group in self._groups],  # sgd's vary between hosts
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        for optimiser, saved in zip(self.optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(saved)
        for group, lr in zip(self._groups, state["rates"], strict=True):
            if group.settings.name == "sgd":
                group.settings = replace(group.settings, lr=lr)

    def _clear_gradients(self) -> None:
        for group in self._groups:
            for parameter in group.parameters:
                parameter.grad = None

    @torch.enable_grad()
    def _differentiate(self, masks: Tensor | None) -> Tensor:
        """The whole cost, and its gradients, for an optimiser that has moved the weights."""
        self._clear_gradients()
        self.backward(evaluation := self.with_extra(self._evaluate(masks)))
        return self.whole_cost(evaluation)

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
