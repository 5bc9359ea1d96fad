"""neurodiffeq as its README sets it up: `Solver1D`, `IVP` conditions and an `FCNN` per unknown."""

from typing import Any

import numpy as np
import torch
from neurodiffeq import diff  # type: ignore[import-not-found]
from neurodiffeq.conditions import IVP  # type: ignore[import-not-found]
from neurodiffeq.generators import Generator1D  # type: ignore[import-not-found]
from neurodiffeq.networks import FCNN, SinActv  # type: ignore[import-not-found]
from neurodiffeq.solvers import Solver1D  # type: ignore[import-not-found]
from torch import Tensor, nn

from benchmarks.peers.recipe import LBFGS_STEPS, LBFGS_WEIGHT, POINTS, Recipe, Stopwatch, residuals
from benchmarks.problems import Array, Case


class _Network(nn.Module):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.features = recipe.features
        activation = SinActv if recipe.activation == "sin" else nn.Tanh
        self.layers = FCNN(1 + recipe.harmonics, 1, hidden_units=(32, 32), actv=activation)

    def forward(self, t: Tensor) -> Tensor:
        return self.layers(self.features(t))


def train(case: Case, recipe: Recipe, stopwatch: Stopwatch) -> None:
    count = recipe.unknowns(case)
    initial = [value / case.size for value in case.initial]
    second_order = count < len(initial)
    conditions = [
        IVP(0.0, initial[i], initial[count + i] if second_order else None) for i in range(count)
    ]
    networks = [_Network(recipe) for _ in range(count)]
    parameters = [p for network in networks for p in network.parameters()]

    def equations(*arguments: Tensor) -> list[Tensor]:
        *state, t = arguments
        if second_order:
            state += [diff(row, t) for row in state]
        return residuals(case, state, [diff(row, t) for row in state[-count:]])

    def look(solver: Any) -> None:
        def positions() -> Array:
            columns = solver.get_solution(copy=False, best=False)(case.times, to_numpy=True)
            return case.size * np.atleast_2d(columns)[: case.coordinates].T

        stopwatch.look(positions)
        solver._stop_training = stopwatch.expired  # the way that `fit` documents

    for phase in recipe.phases(case.end):
        optimiser: torch.optim.Optimizer
        if phase.optimiser == "adam":
            optimiser, epochs, weight = torch.optim.Adam(parameters, recipe.lr), phase.steps, 1.0
        else:
            optimiser = torch.optim.LBFGS(
                parameters, max_iter=LBFGS_STEPS, tolerance_change=0, line_search_fn="strong_wolfe"
            )
            epochs, weight = phase.steps // LBFGS_STEPS, LBFGS_WEIGHT
        grid = Generator1D(POINTS, 0.0, phase.end, method="equally-spaced")
        Solver1D(
            equations,
            conditions,
            nets=networks,
            train_generator=grid,
            valid_generator=grid,
            n_batches_valid=0,
            optimizer=optimiser,
            loss_fn=lambda residual, *_, weight=weight: weight * residual.square().mean(),
        ).fit(epochs, callbacks=[look], tqdm_file=None)
        if stopwatch.expired:
            return
