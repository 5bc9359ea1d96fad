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


class GaussNewton(Stepper):
    """An epoch is one attempt at a window. A pass that misses is repeated more strictly."""

    on_device = False

    def build_networks(self) -> CoupledNetworks:
        self.basis = basis_for(self.settings)
        return self.basis.networks

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        self.metrics = Metrics(["epoch", "step", "cost", "action", *residual_columns(self.problem)])
        weighting = Weighting(self.problem, self.settings.cost)
        layout = weighting.layout
        self._unit_cost = weighting.cost(1.0, np.ones(len(layout.every)), np.ones(1))
        self._powers = (layout.derivative + 1 - layout.orders[layout.coordinate])[:, None]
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
        if march.floor > passes.HOPELESS_FLOOR and (march.windows or march.attempts >= 5):
            self.stop()
        elif not march.active:
            self._review()
        elif self.best and march.attempts > self._patience(*self.best[::2]):
            self.stop()  # the stricter pass asks for more than rounding allows

    def advance(self, march: March) -> None:
        """Try a window of `march`, and add its row to the metrics."""
        if tried := march.advance():
            window, accepted = tried
            with np.errstate(all="ignore"):
                costs, actions, residuals = self._measure_windows(window)
            row = (self.epoch, window.steps[0], costs.sum(), march.action + actions.sum())
            if np.isfinite(row[2]):
                self.metrics.extend(np.concatenate((row, residuals)))
            march.cost += float(costs[accepted].sum())
            march.action += float(actions[accepted].sum())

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

    def _measure_windows(self, window: Window) -> tuple[Array, Array, Array]:
        """Each one's cost, with its own τ and λ, and its action; and the largest residuals."""
        start, layout, basis, unit = window.start, window.layout, self.basis, self._unit_cost
        tau, dynamics, sizes = np.abs(start.tau), start.dynamics, window.sizes[layout.driven]
        residual = window.residual[..., 1::2] / sizes[..., None]  # squares may underflow
        rms = np.sqrt(np.abs((residual * residual) @ (2 * basis.weights)))
        initial = np.abs(window.state[..., 0] - start.state)
        damping = 1.0 if window.damping is None else window.damping.min(axis=-1)
        jumps = initial / sizes[layout.coordinate] * tau**self._powers
        costs = unit.equation[:, 0] ** 2 @ (tau * rms / damping) ** 2 + unit.initial**2 @ jumps**2
        actions = np.full(len(tau), np.nan)
        if dynamics.has_lagrangian:
            actions = 2 * tau * (dynamics.lagrangian(window.times, window.state) @ basis.quadrature)
        largest = (rms * sizes).max(axis=1), initial.max(axis=1)
        return costs, actions, residual_row(self.problem, *largest)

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
            clipped = bool(march.clipped[0])
            again = passes.may_be_astray(self.passes, march.miss.cause, clipped) and not sound
        else:
            found = new.bound, new.rounding, bool(march.clipped[0])
            again = passes.could_help(self.passes, settings.tolerance, *found, gain)
        if again:
            self.march = self._begin(np.where(march.peaks > 0, march.peaks, march.sizes))
        else:
            self.stop()
