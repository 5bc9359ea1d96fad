"""DeepXDE as its Lotka–Volterra demo sets it up: one `FNN`, whose output transform holds t = 0."""

import deepxde as dde  # type: ignore[import-not-found]
import numpy as np
import torch
from torch import Tensor

from benchmarks.peers.recipe import LBFGS_STEPS, LBFGS_WEIGHT, POINTS, Recipe, Stopwatch, residuals
from benchmarks.problems import Case


class _Look(dde.callbacks.Callback):
    def __init__(self, case: Case, stopwatch: Stopwatch) -> None:
        super().__init__()
        self.case, self.stopwatch = case, stopwatch

    def on_epoch_end(self) -> None:
        case, model = self.case, self.model
        self.stopwatch.look(
            lambda: case.size * model.predict(case.times[:, None])[:, : case.coordinates]
        )
        model.stop_training = self.stopwatch.expired


def train(case: Case, recipe: Recipe, stopwatch: Stopwatch) -> None:
    dde.config.set_default_float("float64")  # its advice for L-BFGS
    count = recipe.unknowns(case)
    initial = torch.tensor(case.initial) / case.size
    second_order = count < len(initial)

    def constrain(t: Tensor, outputs: Tensor) -> Tensor:
        ramp = torch.tanh(t)
        if second_order:
            return initial[:count] + ramp * (initial[count:] + ramp * outputs)
        return initial + ramp * outputs

    def equations(t: Tensor, outputs: Tensor) -> list[Tensor]:
        state = list(outputs.split(1, dim=1))
        derivatives = [dde.grad.jacobian(outputs, t, i=i) for i in range(count)]
        if second_order:
            state += derivatives
            derivatives = [dde.grad.jacobian(row, t) for row in derivatives]
        return residuals(case, state, derivatives)

    network = dde.nn.FNN([1 + recipe.harmonics, 32, 32, count], recipe.activation, "Glorot normal")
    network.apply_feature_transform(recipe.features)
    network.apply_output_transform(constrain)
    for phase in recipe.phases(case.end):
        grid = np.linspace(0, phase.end, POINTS)[:, None]
        data = dde.data.PDE(dde.geometry.TimeDomain(0, phase.end), equations, [], anchors=grid)
        model = dde.Model(data, network)
        if phase.optimiser == "adam":
            model.compile("adam", lr=recipe.lr, verbose=0)
        else:
            dde.optimizers.set_LBFGS_options(maxiter=phase.steps)
            # By default callbacks are called every 1000 steps, too seldom to time it fairly.
            dde.optimizers.LBFGS_options.update(
                iter_per_step=LBFGS_STEPS, fun_per_step=2 * LBFGS_STEPS
            )
            model.compile("L-BFGS", loss_weights=[LBFGS_WEIGHT] * count, verbose=0)
        model.train(phase.steps, callbacks=[_Look(case, stopwatch)], verbose=0)
        if stopwatch.expired:
            return
