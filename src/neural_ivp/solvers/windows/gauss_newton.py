"""Gauss–Newton on the output layer, in adaptive windows. Hidden layers and ρ are not trained."""

from typing import Any

import numpy as np
import torch

from neural_ivp._arrays import Array
from neural_ivp._causes import Miss
from neural_ivp.networks.coupled import CoupledNetworks
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.solvers.cost import Weighting
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.metrics import Metrics, residual_columns, residual_row
from neural_ivp.solvers.stepper import Assessment, Outcome, Stepper
from neural_ivp.solvers.windows import passes
from neural_ivp.solvers.windows.basis import basis_for, weakness
from neural_ivp.solvers.windows.march import March
from neural_ivp.solvers.windows.window import Window

_HOPELESS = 0.03  # hidden layers with a floor above this can't follow any curve
# A march that ends for one of these may have been led there by its own error.
_DOUBTFUL = ("blow_up", "singular", "undefined", "chatter")


class GaussNewton(Stepper):
    """An epoch is one attempt at a window. A pass that misses is repeated more strictly."""

    on_device = False

    def build_networks(self) -> CoupledNetworks:
        self.basis = basis_for(self.settings)
        return self.basis.networks

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        self.metrics = Metrics(["epoch", "step", "cost", "action", *residual_columns(self.problem)])
        self._weighting = Weighting(self.problem, self.settings.cost)
        self.restart()
        return []

    def restart(self) -> None:
        """Begin the first pass over `problem`."""
        self.passes = 0
        self.best: tuple[March, Trajectory, Assessment] | None = None
        self.march = self._begin(None)

    @property
    def progress(self) -> float:
        return self.march.covered

    def step(self) -> None:
        march = self.march
        self.advance(march)
        if march.floor > _HOPELESS and (march.windows or march.attempts >= 5):
            self.stop()
        elif not march.active:
            self._review()
        elif self.best and march.attempts > self._patience(*self.best[::2]):
            self.stop()  # the stricter pass asks for more than rounding allows

    def advance(self, march: March) -> None:
        """Try a window of `march`, and add its row to the metrics."""
        if tried := march.advance():
            window, (accepted,) = tried
            with np.errstate(all="ignore"):
                cost, action, residuals = self._row(window)
            row = (self.epoch, window.steps[0], cost, march.action + action)
            if np.isfinite(cost):
                self.metrics.extend(np.concatenate((row, residuals)))
            if accepted:
                march.cost, march.action = march.cost + cost, march.action + action

    def outcome(self) -> Outcome:
        march, trajectory = self.best[:2] if self.best else (self.march, self.march.trajectory())
        # Hidden layers that are very weak can lead a march into an obstacle that isn't there.
        miss = march.miss if march.floor < 1e-6 else None
        miss = miss or weakness(march.floor, self.settings) or march.miss
        if march.active and not miss:
            miss = Miss(
                "epochs", f"All {self.epoch} attempts at a window are used up. Raise epochs."
            )
        action = march.action if self.problem.dynamics.has_lagrangian else None
        return Outcome(
            trajectory, self.metrics, march.cost, action, self.epoch, march.windows, miss
        )

    def state_dict(self) -> dict[str, Any]:
        best = self.best and self.best[0].state_dict()
        own = {"passes": self.passes, "march": self.march.state_dict(), "best": best}
        return super().state_dict() | own

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        if "fronts" not in state["march"]:  # format 1 had other networks, so its work is redone
            self._stopped, self.miss = False, None
            return
        if state["best"]:
            best = self._march(0, None)
            best.load_state_dict(state["best"])
            trajectory = best.trajectory()
            self.best = best, trajectory, self.judge(trajectory)
        self.passes = state["passes"]
        self.march.load_state_dict(state["march"])

    def _row(self, window: Window) -> tuple[float, float, Array]:
        """The window's cost, with its own τ and λ; its action; and the sizes of its residuals."""
        start, layout, basis = window.start, window.layout, self.basis
        tau, dynamics = abs(start.tau[0]), start.dynamics
        sizes = window.sizes[layout.driven]
        residual = window.residual[:, 0, 1::2] / sizes  # scaled, since squares may underflow
        rms = np.sqrt(np.abs((residual * residual) @ (2 * basis.weights))) * sizes[:, 0]
        initial = np.abs(window.state[:, 0, 0] - start.state[:, 0])
        lengths = sizes[:, 0] * tau ** (layout.orders - 1)
        cost = self._weighting.cost(tau, lengths, np.array([tau]))
        damping = 1.0 if window.damping is None else window.damping[:, 0].min(axis=-1)
        total = cost((rms / damping)[:, None, None], initial[:, None])
        action = np.nan
        if dynamics.has_lagrangian:
            action = 2 * tau * dynamics.lagrangian(window.times, window.state)[0] @ basis.quadrature
        return float(total), float(action), residual_row(self.problem, rms, initial)

    def _begin(self, sizes: Array | None) -> March:
        self.passes += 1
        return self._march(self.passes - 1, sizes)

    def _march(self, number: int, sizes: Array | None) -> March:
        strictness = passes.strictness(self.settings, number)
        return March(self.problem, self.basis, strictness, sizes=sizes, budget=self.settings.epochs)

    def _patience(self, best: March, assessment: Assessment) -> float:
        """Attempts that a retry may take. A pass that soon went wrong says little of the need."""
        start, end = self.problem.time
        valid = (assessment.valid[1] - assessment.valid[0]) / (end - start)
        return 8 * best.attempts + (500 if valid > 0.1 else 5000)

    def _review(self) -> None:
        """Keep the best pass, and start a stricter one for as long as that helps."""
        march, settings = self.march, self.settings
        trajectory = march.trajectory()
        new, gain = self.judge(trajectory), np.inf
        if self.best:
            old = self.best[2]
            gain = passes.gain((old.bound, old.valid), (new.bound, new.valid))
        if gain > 1 or (self.best and self.best[0].miss and not march.miss):
            self.best = march, trajectory, new
        if march.miss:
            low, high = trajectory.time
            sound = new.valid[1] - new.valid[0] > 0.99 * (high - low)
            again = self.passes == 1 and march.miss.cause in _DOUBTFUL and not sound
        else:
            found = new.bound, new.rounding, bool(march.clipped[0])
            again = passes.could_help(self.passes, settings.tolerance, *found, gain)
        if again:
            self.march = self._begin(np.where(march.peaks > 0, march.peaks, march.sizes))
        else:
            self.stop()
