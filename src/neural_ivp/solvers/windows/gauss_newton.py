"""Gauss–Newton on the output layer, in adaptive windows. Hidden layers and ρ are not trained."""

import copy
import math
from typing import Any

import numpy as np
import torch

from neural_ivp._causes import Miss
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.solvers.cost import Weighting
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.metrics import Metrics, residual_columns
from neural_ivp.solvers.stepper import Assessment, Outcome, Stepper
from neural_ivp.solvers.windows.basis import freeze_hidden_layers, weakness
from neural_ivp.solvers.windows.march import March, Strictness
from neural_ivp.solvers.windows.window import WindowSolver

_HOPELESS = 0.03  # hidden layers with a floor above this can't follow any curve
_PASSES = (
    Strictness(target=1e-11, depth=1e-4, growth=4.0),
    Strictness(target=1e-13, depth=1e-12, growth=2.0),
    Strictness(target=1e-14, depth=1e-100, growth=1.0),
)


class GaussNewton(Stepper):
    """An epoch is one attempt at a window. A pass that misses is repeated more strictly.

    A window is a small dense least-squares problem, which LAPACK solves on the CPU.
    """

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        settings = self.settings
        weighting = Weighting(self.problem, settings.cost)
        basis = freeze_hidden_layers(self.networks, self.problem, settings)
        self.solver = WindowSolver(self.problem, weighting, grid, basis)
        self.metrics = Metrics(["epoch", "step", "cost", "action", *residual_columns(self.problem)])
        self.passes = 0
        self.best: tuple[March, Trajectory, Assessment] | None = None
        self.march = self._begin(self.problem.natural_scales.state)
        return []

    @property
    def progress(self) -> float:
        return self.march.covered

    def step(self) -> None:
        march = self.march
        self._advance(march)
        if self.solver.basis.floor > _HOPELESS and (march.windows or march.attempts >= 5):
            self.stop()
        elif not march.active:
            self._review()
        elif self.best and march.attempts > self._patience(*self.best[::2]):
            self.stop()  # the stricter pass asks for more than rounding allows

    def outcome(self) -> Outcome:
        march, trajectory = self.best[:2] if self.best else (self.march, self.march.trajectory())
        basis = self.solver.basis
        # Hidden layers that are very weak can lead a march into an obstacle that isn't there.
        obstacle = Miss("singular", march.obstacle) if march.obstacle else None
        cause = obstacle if basis.floor < 1e-6 else None
        cause = cause or weakness(basis, self.settings) or obstacle
        if march.active and not cause:
            cause = Miss(
                "epochs", f"All {self.epoch} attempts at a window are used up. Raise epochs."
            )
        action = march.action if self.problem.dynamics.has_lagrangian else None
        return Outcome(
            trajectory, self.metrics, march.cost, action, self.epoch, march.windows, cause
        )

    def state_dict(self) -> dict[str, Any]:
        best = self.best and self.best[0].state_dict()
        own = {"passes": self.passes, "march": self.march.state_dict(), "best": best}
        return super().state_dict() | own

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.passes = state["passes"]
        if state["best"]:
            best = copy.copy(self.march)
            best.load_state_dict(state["best"])
            trajectory = best.trajectory()
            self.best = best, trajectory, self.judge(trajectory)
        self.march.load_state_dict(state["march"])

    def _advance(self, march: March) -> None:
        """Try a window, and record each of its steps."""
        action = march.action
        steps = march.advance().steps
        rows = np.column_stack((np.full(len(steps), self.epoch), np.arange(len(steps)), steps))
        rows[:, 3] += action
        self.metrics.extend(rows)

    def _begin(self, sizes: np.ndarray) -> March:
        wanted = _PASSES[self.passes]
        target = wanted.target
        if self.settings.early_stop and not self.passes:
            target = max(target, min(1e-3 * self.settings.tolerance, 1e-4))
        self.passes += 1
        strictness = wanted.aiming_at(target, self.solver.basis)
        return March(self.problem, self.solver, strictness, sizes)

    def _patience(self, best: March, assessment: Assessment) -> float:
        """Attempts that a retry may take. A pass that soon went wrong says little of the need."""
        start, end = self.problem.time
        valid = (assessment.valid[1] - assessment.valid[0]) / (end - start)
        return 8 * best.attempts + (500 if valid > 0.1 else 5000)

    def _review(self) -> None:
        """Keep the best pass, and start a stricter one for as long as that helps."""
        march = self.march
        trajectory = march.trajectory()
        assessment = self.judge(trajectory)
        gain = math.inf if self.best is None else _gain(self.best[2], assessment)
        if gain > 1 or (self.best and self.best[0].obstacle and not march.obstacle):
            self.best = march, trajectory, assessment
        tolerance = self.settings.tolerance
        if self.passes == 1:  # an obstacle may be the first pass's own error, so look once more
            again = assessment.bound > tolerance or march.obstacle is not None
        else:  # the last pass is costly. It only helps with a near miss, or with a deep minimum
            near = gain >= 2 and assessment.bound < 30 * tolerance
            again = assessment.bound > tolerance and (near or march.clipped) and not march.obstacle
        if not again or self.passes == len(_PASSES):
            self.stop()
        else:
            self.march = self._begin(np.where(march.peaks > 0, march.peaks, march.sizes))


def _gain(old: Assessment, new: Assessment) -> float:
    """By what factor the error fell. Staying valid for longer counts as a gain too."""
    before, after = (valid[1] - valid[0] for valid in (old.valid, new.valid))
    if after > 1.02 * before:
        return math.inf
    if after < 0.98 * before or not math.isfinite(new.bound):
        return 0.0
    return old.bound / max(new.bound, 1e-300)
