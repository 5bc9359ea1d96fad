"""Measure each member of an ensemble against true trajectories, as training goes on."""

from itertools import pairwise
from typing import Any, cast

import numpy as np
from lightning.pytorch import Callback, LightningModule, Trainer
from scipy.integrate import simpson

from neural_ivp._arrays import Array
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.solvers.interval.base import IntervalStepper

_POINTS = 201
_SUBSTEPS = 8  # of RK4 between points; its error is then below 1e-8 on these systems


def true_states(problem: Problem, starts: Array, times: Array) -> Array:
    """RK4 from many states at once: (state, ...) to (state, ..., times).

    A path that escapes becomes NaN, and leaves the others alone.
    """
    layout = Layout(problem.orders)

    def rate(t: float, y: Array) -> Array:
        return cast(Array, layout.rate(y, problem.dynamics.force(t, y)))

    y, path = starts, [starts]
    with np.errstate(all="ignore"):
        for begin, end in pairwise(times):
            h = (end - begin) / _SUBSTEPS
            for t in begin + h * np.arange(_SUBSTEPS):
                k1 = rate(t, y)
                k2 = rate(t + h / 2, y + h / 2 * k1)
                k3 = rate(t + h / 2, y + h / 2 * k2)
                y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(t + h, y + h * k3))
            path.append(y)
    return np.stack(path, axis=-1)


def relative_errors(positions: Array, true: Array) -> Array:
    """The package's error, for many paths: (coordinates, ..., times) to (...)."""
    with np.errstate(all="ignore"):
        return (np.abs(positions - true).max(axis=-1) / np.abs(true).max(axis=-1)).max(axis=0)


class Probe(Callback):
    """Samples the members every few epochs. Stops once each has been within `target`, if given."""

    def __init__(self, problem: Problem, every: int, target: float | None = None) -> None:
        self.problem, self.every, self.target = problem, every, target
        self.times = np.linspace(*problem.time, _POINTS)
        self.true = true_states(problem, np.array(problem.initial), self.times)
        self.epochs: list[int] = []
        self._jets: list[Array] = []
        self._errors: list[Array] = []

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        stepper = cast(IntervalStepper, pl_module.stepper)
        if stepper.epoch % self.every == 0 or stepper.finished:
            self.sample(stepper.epoch, stepper.trajectory())
            if self.target is not None and (np.min(self._errors, axis=0) <= self.target).all():
                stepper.stop()
                trainer.should_stop = True

    def sample(self, epoch: int, trajectory: Trajectory) -> None:
        jets = trajectory.members(self.times)
        self.epochs.append(epoch)
        self._jets.append(jets)
        self._errors.append(relative_errors(jets[0], self.true[: len(jets[0]), None]))

    def true_action(self) -> float:
        return float(self._action(self.true))

    def histories(self) -> dict[str, Array]:
        """Each measure, as (members, samples).

        `error` is the distance from the true solution, and `own_error` that from the true
        trajectory through the network's own initial values. `offset` is the largest difference
        between those and the values asked for. `energy` is E(T)/E(0) along the network's path.
        """
        problem = self.problem
        jets = np.stack(self._jets, axis=3)
        states, count = Layout(problem.orders).state(jets), len(problem.coordinates)
        own = true_states(problem, states[..., 0], self.times)
        with np.errstate(all="ignore"):
            energy = problem.dynamics.energy(self.times, states)
            return {
                "error": np.transpose(self._errors),
                "own_error": relative_errors(jets[0], own[:count]),
                "offset": np.abs(states[..., 0] - self.true[:, None, None, 0]).max(axis=0),
                "action": self._action(states),
                "energy": energy[..., -1] / energy[..., 0],
            }

    def _action(self, states: Array) -> Array:
        lagrangian = self.problem.dynamics.lagrangian(self.times, states)
        return cast(Array, simpson(lagrangian, x=self.times))
