"""Gauss–Newton on the output layer, in adaptive windows. Hidden layers and ρ are not trained."""

import copy
import math
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule

from neural_ivp.networks.initialisation import initialise
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.training.cost import Weighting
from neural_ivp.training.grid import TimeGrid
from neural_ivp.training.method import Assessment, Method, Outcome
from neural_ivp.training.metrics import Metrics, residual_columns
from neural_ivp.training.windows.basis import Basis
from neural_ivp.training.windows.march import SPAN, March, Strictness
from neural_ivp.training.windows.window import WindowSolver

_STEEPNESS = 2.0
_HOPELESS = 0.03  # hidden layers with a floor above this can't follow any curve
_HEADROOM = 8.0  # a window's target is at least this many times the floor
_PASSES = (
    Strictness(target=1e-11, depth=1e-4, growth=4.0),
    Strictness(target=1e-13, depth=1e-12, growth=2.0),
    Strictness(target=1e-14, depth=1e-100, growth=1.0),
)


class GaussNewton(Method):
    """An epoch is one attempt at a window. A pass that misses is repeated more strictly.

    A window is a small dense least-squares problem, which LAPACK solves on the CPU.
    """

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        settings = self.settings
        initialise(self.networks, settings.init, settings.seed, SPAN, _STEEPNESS)
        self._frozen = copy.deepcopy(self.networks).cpu().requires_grad_(False)
        weighting = Weighting(self.problem, settings.cost)
        basis = Basis.build(self._frozen, weighting.layout, grid)
        self.solver = WindowSolver(self.problem, weighting, grid, basis)
        self.metrics = Metrics(["epoch", "step", "cost", "action", *residual_columns(self.problem)])
        self.passes = 0
        self.best: tuple[March, Trajectory, Assessment] | None = None
        self.march = self._begin(self.problem.natural_scales.state)
        return []

    @property
    def progress(self) -> float:
        return self.march.covered

    def step(self, module: LightningModule) -> None:
        march = self.march
        action = march.action
        for index, row in enumerate(march.advance().steps):
            self.metrics.append([self.epoch, index, row[0], action + row[1]], row[2:])
        if self.solver.basis.floor > _HOPELESS and (march.windows or march.attempts >= 5):
            self.stop()
        elif not march.active:
            self._review()
        elif self.best and march.attempts > 8 * self.best[0].attempts + 500:
            self.stop()  # the stricter pass asks for more than rounding allows

    def outcome(self) -> Outcome:
        march, trajectory = self.best[:2] if self.best else (self.march, self.march.trajectory())
        cause = self._weakness(march) or march.obstacle
        if march.active and not cause:
            cause = f"All {self.epoch} attempts at a window are used up. Raise epochs."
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

    def _begin(self, sizes: np.ndarray) -> March:
        wanted = _PASSES[self.passes]
        target = wanted.target
        if self.settings.early_stop and not self.passes:
            target = max(target, min(1e-3 * self.settings.tolerance, 1e-4))
        target = min(max(target, _HEADROOM * self.solver.basis.floor), 0.3)
        self.passes += 1
        strictness = Strictness(target, wanted.depth, wanted.growth)
        return March(self.problem, self._frozen, self.solver, strictness, sizes)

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

    def _weakness(self, march: March) -> str | None:
        """Say so if the hidden layers, not the problem, limit the accuracy."""
        settings, floor = self.settings, self.solver.basis.floor
        if floor < max(1e-11, 1e-3 * settings.tolerance) or (march.obstacle and floor < 1e-6):
            return None
        remedies = [
            remedy
            for remedy, applies in (
                ("a smooth activation (sechlu)", settings.activation in ("relu", "laplacelu")),
                ("a wider network (width=64)", settings.width < 64),
                ("a larger activation.rho (1)", settings.rho < 1),
                ("a smaller activation.rho (1)", settings.rho > 1),
                ("a larger N_T (64)", settings.N_T < 64),
                ("depth=2", settings.depth != 2),
                ("init=spread", settings.init != "spread"),
            )
            if applies
        ]
        return (
            f"The fixed hidden layers can't fit a cubic better than {floor:.0e}, however short the "
            f"window. Try {', or '.join(remedies or ['a wider network'])}; or optimiser=adam, "
            "which trains them."
        )


def _gain(old: Assessment, new: Assessment) -> float:
    """By what factor the error fell. Staying valid for longer counts as a gain too."""
    before, after = (valid[1] - valid[0] for valid in (old.valid, new.valid))
    if after > 1.02 * before:
        return math.inf
    if after < 0.98 * before or not math.isfinite(new.bound):
        return 0.0
    return old.bound / max(new.bound, 1e-300)
