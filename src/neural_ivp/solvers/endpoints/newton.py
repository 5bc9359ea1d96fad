"""The path between two endpoints, by Newton's method on the action.

Past a conjugate point the true path is a saddle of the action, which no descent can find. So this
seeks a zero of the gradient, and counts the directions in which the action falls from there.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg
import torch

from neural_ivp._arrays import Array
from neural_ivp._causes import Miss
from neural_ivp.networks.coupled import CoupledNetworks
from neural_ivp.solvers.endpoints.action import Action, Expansion
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.metrics import Metrics
from neural_ivp.solvers.stepper import Outcome, PathOutcome, Stepper
from neural_ivp.solvers.windows.basis import basis_for, floor, weakness

_FLAT = 1e-9  # an eigenvalue this small, beside the kinetic term's 1, is zero
_MOST_UNKNOWNS = 2000  # the Hessian is dense
_MOST_STEPS = 100  # on one set of windows
_SHOWN = 8  # positive curvatures, in the report
_NOT_FOUND = (
    "Newton's method found no path between these endpoints, starting from the straight line. There "
    "may be none: check that the end can be reached in this time, or try a shorter one."
)
_CONJUGATE = "The endpoints are conjugate: the action is flat along a direction between them, so "


class Newton(Stepper):
    """An epoch is one step. The windows are halved until the error stops mattering."""

    on_device = False

    def build_networks(self) -> CoupledNetworks:
        self.basis = basis_for(self.settings)
        return self.basis.networks

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        problem = self.problem
        self.metrics = Metrics(
            ["epoch", "cost", "action", *(f"ode_rms/{name}" for name in problem.coordinates)]
        )
        wanted = (problem.time[1] - problem.time[0]) / (4 * problem.natural_scales.time)
        self._divide(max(2, min(math.ceil(wanted), self._most_windows() // 2)))
        self.unknowns = self.action.straight_line()
        self.steps = 0
        self.descending = False
        self.bound = math.inf
        self.morse_index: int | None = None
        self.curvatures: tuple[float, ...] = ()
        return []

    @property
    def progress(self) -> float:
        return 1.0 if self.finished else 1 - 0.8**self.epoch  # the number of steps is not known

    def step(self) -> None:
        with np.errstate(all="ignore"):
            expansion = self.action.expand(self.unknowns)
            try:
                curvatures, directions = scipy.linalg.eigh(expansion.hessian, expansion.kinetic)
            except (ValueError, np.linalg.LinAlgError):
                singular = "The Lagrangian or its mass matrix is singular on the way."
                self.stop(Miss("singular", f"{singular} {_NOT_FOUND}"))
                return
            slopes = expansion.gradient @ directions
            self._record(expansion, slopes)
            self.curvatures = tuple(curvatures[: (curvatures < 0).sum() + _SHOWN].tolist())
            self.steps += 1
            self.morse_index = None
            size = expansion.size
            flat = np.abs(curvatures) < _FLAT
            shift = np.where(flat, 0.0, slopes / curvatures)
            moved = np.linalg.norm(shift) > 1e-11 * size and self._search(
                expansion, directions, curvatures, shift
            )
        if not moved and np.linalg.norm(shift) <= 1e-5 * size:
            self._settle(curvatures, bool(np.linalg.norm(slopes[flat]) > 1e-7 * size))
        elif not moved and not self.descending:
            self.descending = True  # |gradient| has a false minimum here; the action may not
        elif not moved or self.steps >= _MOST_STEPS:
            self.stop(Miss("no_path", _NOT_FOUND))

    def outcome(self) -> Outcome:
        cost, action = self.metrics.rows[-1][1:3] if self.metrics else (math.nan, math.nan)
        cause = weakness(floor(self.basis, 2), self.settings) or self.miss
        if self.morse_index is None:
            cause = self.miss or Miss(
                "epochs", f"All {self.epoch} of Newton's steps are used up. Raise epochs."
            )
        trajectory = self.action.trajectory(self.unknowns)
        return PathOutcome(
            trajectory,
            self.metrics,
            float(cost),
            float(action),
            self.epoch,
            self.action.windows,
            cause,
            morse_index=self.morse_index,
            curvatures=self.curvatures,
        )

    def state_dict(self) -> dict[str, Any]:
        own = (self.action.windows, self.steps, self.descending, self.bound, self.morse_index)
        arrays = {"unknowns": torch.tensor(self.unknowns), "curvatures": self.curvatures}
        return super().state_dict() | {"newton": own, **arrays}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        if len(state["weights"]):  # format 1 had other networks, so its work is redone
            self._stopped, self.miss = False, None
            return
        windows, self.steps, self.descending, self.bound, self.morse_index = state["newton"]
        self._divide(windows)
        self.unknowns, self.curvatures = state["unknowns"].numpy(), state["curvatures"]

    def _divide(self, windows: int) -> None:
        points = max(self.settings.N_T + 1, self.basis.unknowns)
        self.action = Action(self.problem, self.basis, points, windows)

    def _most_windows(self) -> int:
        return _MOST_UNKNOWNS // (len(self.problem.coordinates) * self.basis.unknowns)

    def _search(
        self, expansion: Expansion, directions: Array, curvatures: Array, shift: Array
    ) -> bool:
        """Take as much of the step as nears a zero of the gradient, or lowers the action."""
        length = np.linalg.norm(shift)
        descend = self.descending and length > 1e-4 * expansion.size
        step = directions @ (shift * np.sign(curvatures) if descend else shift)
        weights = np.where(shift == 0, 0.0, 1 / curvatures)
        for fraction in 0.5 ** np.arange(40 if descend else 8):
            trial = self.unknowns - fraction * step
            action, gradient = self.action.slope(trial)
            # The next step's length, by this Hessian, is a measure that no scaling affects.
            nearer = np.linalg.norm(gradient @ directions * weights) < (1 - fraction / 4) * length
            if action < expansion.action if descend else nearer:
                self.unknowns = trial
                return True
        return False

    def _settle(self, curvatures: Array, sloping: bool) -> None:
        """The action is stationary on these windows. Stop, or go on with twice as many."""
        if np.abs(curvatures).min() < _FLAT:
            count = "no path joins them" if sloping else "the path that joins them is one of many"
            self.stop(Miss("no_path", f"{_CONJUGATE}{count}. Change the length of the interval."))
            return
        self.morse_index = int((curvatures < 0).sum())
        trajectory = self.action.trajectory(self.unknowns)
        before, self.bound = self.bound, self.judge(trajectory).bound
        tolerance, windows = self.settings.tolerance, 2 * self.action.windows
        enough = (
            tolerance if self.settings.early_stop or self.bound > before / 10 else 1e-4 * tolerance
        )
        if self.bound <= enough:
            self.stop()
        elif windows > self._most_windows() or before / 2 < self.bound < 1e-3:
            remedy = "Try a shorter interval."
            if self.problem.dynamics.switch_count:
                remedy = "They don't follow the Lagrangian's kinks and jumps: smooth these."
            self.stop(Miss("unresolved", f"More windows don't lower the error estimate. {remedy}"))
        else:
            self._divide(windows)
            self.unknowns, self.steps = self.action.nearest(trajectory), 0

    def _record(self, expansion: Expansion, slopes: Array) -> None:
        """The cost here is the squared gradient of the action, in the kinetic norm."""
        action, problem = self.action, self.problem
        jets = action.path(self.unknowns)
        residual = jets[2] - problem.dynamics.force(action.times, np.concatenate(jets[:2]))
        rms = np.sqrt((residual**2 @ action.weights).sum(axis=1) / problem.scales.time)
        self.metrics.extend(np.append([self.epoch, float(slopes @ slopes), expansion.action], rms))
