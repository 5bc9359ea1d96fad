"""SciPy's adaptive integrators, driven through switches and events that they find themselves."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import BDF, DOP853, LSODA, Radau
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import spsolve

from neural_ivp._arrays import Array
from neural_ivp.analysis.reference import Piece, Reference
from neural_ivp.analysis.survey import Survey
from neural_ivp.analysis.watch import GaveUp, Watch
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout

MOST_DENSE = 100  # components of a state whose Jacobian is kept dense
SPENT = "used up its budget of steps"

_METHODS = {"BDF": BDF, "DOP853": DOP853, "LSODA": LSODA, "Radau": Radau}
_EVALUATIONS, _EVALUATIONS_PER_WINDOW = 300_000, 6000  # of the force: the budget
_HOP = 1e-9  # of a stretch: the implicit step away from a point at which the force has no value


def adaptive(
    problem: Problem, survey: Survey, time: tuple[float, float], name: str, rtol: float
) -> Reference:
    """One of SciPy's methods across `time`. It never raises: a failure is in the result."""
    integration, failure = _Integration(problem, survey, name, rtol), None
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for end in sorted(set(time) - {problem.initial_time}, reverse=True):
            try:
                integration.run(end)
            except GaveUp as reason:
                failure = str(reason)
            except (ArithmeticError, RuntimeError, ValueError):  # as from a matrix that overflows
                failure = "broke down"
    pieces, jumps = integration.pieces, sorted(set(integration.jumps))
    return Reference(name, len(problem.initial), pieces, jumps=jumps, failure=failure)


class _Integration:
    def __init__(self, problem: Problem, survey: Survey, name: str, rtol: float) -> None:
        self.problem, self.survey, self.name = problem, survey, name
        self.dynamics, self.layout = problem.dynamics, Layout(problem.orders)
        # Far from t = 0, the rounding of t itself is noise that no step size can get below.
        spacing = np.abs(np.diff(survey.ends)).max()
        self.rtol = min(max(rtol, 0.3 * math.ulp(np.abs(survey.ends).min()) / spacing), 1e-6)
        self.budget = _EVALUATIONS + _EVALUATIONS_PER_WINDOW * survey.windows
        self.pieces: list[Piece] = []
        self.jumps: list[float] = []

    def run(self, end: float) -> None:
        problem, t = self.problem, self.problem.initial_time
        self.watch = watch = Watch(problem, math.copysign(1.0, end - t), self.jumps)
        self._force = np.full(len(problem.orders), np.nan)
        self._step: float | None = None
        y = watch.arrive(t, np.array(problem.initial))
        for stop, atol in self.survey.stretches(t, end, self.rtol):
            while (stop - t) * watch.direction > 0 and not watch.stopped:
                t, y = self._advance(t, y, watch.next_stop(t, stop), atol)

    def _advance(self, t: float, y: Array, stop: float, atol: Array) -> tuple[float, Array]:
        """Integrate until `stop`, or until a switch is crossed."""
        watch = self.watch
        if not np.isfinite(self.dynamics.kernel(t, y, watch.branches)).all():
            t, y = self._hop(t, y, t + _HOP * (stop - t))
        options: dict[str, Any] = {"rtol": self.rtol, "atol": atol}
        if self.name != "DOP853":
            options["jac"] = self._jacobian if len(y) > MOST_DENSE else self._dense_jacobian
        elif self._step:
            options["first_step"] = min(self._step, abs(stop - t))
        solver = _METHODS[self.name](self._rate, t, y, stop, **options)
        while solver.status == "running":
            solver.step()
            if solver.status == "failed" or solver.t == t or not np.isfinite(solver.y).all():
                raise GaveUp("could make no step short enough")
            dense, self._step = solver.dense_output(), getattr(solver, "h_abs", None)
            crossing = watch.first_crossing(dense, t, solver.t)
            reached = solver.t if crossing is None else crossing.time
            if reached != t:
                self.pieces.append((min(t, reached), max(t, reached), dense))
            if crossing is not None:
                return reached, watch.cross(crossing, y if reached == t else dense(reached))
            t, y = reached, solver.y
        return t, watch.arrive(t, y)

    def _hop(self, t: float, y: Array, later: float) -> tuple[float, Array]:
        """One step of Euler's implicit method, which never evaluates the force at its start."""
        h, new = later - t, y
        for _ in range(3):
            matrix = eye_array(len(y), format="csc") - h * self._jacobian(later, new)
            new = new + spsolve(matrix, y + h * self._rate(later, new) - new)
        if not np.isfinite(new).all():
            raise GaveUp("met a force that is not finite")
        self.pieces.append(
            (min(t, later), max(t, later), partial(_line, t, y, (new - y) / (h or 1)))
        )
        self._step = abs(h)
        return later, new

    def _rate(self, t: float, y: Array) -> Array:
        self.budget -= 1
        if self.budget < 0:
            raise GaveUp(SPENT)
        force = self.dynamics.kernel(t, y, self.watch.branches)
        if self.watch.branches is not None:
            # A branch such as x^1.5 ends at its switch, which a step must cross to find it.
            if not math.isfinite(force.sum()):
                force = np.where(np.isnan(force), self._force, force)
            self._force = force
        return np.asarray(self.layout.rate(y, force) if len(self.layout.second) else force)

    def _entries(self, t: float, y: Array) -> tuple[Array, tuple[np.ndarray, np.ndarray]]:
        layout, (rows, columns) = self.layout, self.dynamics.pattern
        values = np.nan_to_num(
            self.dynamics.jacobian(t, y, self.watch.branches), posinf=0, neginf=0
        )
        rows = np.append(layout.driven[rows], layout.second)
        columns = np.append(columns, layout.driven[layout.second])
        return np.append(values, np.ones(len(layout.second))), (rows, columns)

    def _jacobian(self, t: float, y: Array) -> csc_array:
        return csc_array(self._entries(t, y), (len(y), len(y)))

    def _dense_jacobian(self, t: float, y: Array) -> Array:
        (values, places), matrix = self._entries(t, y), np.zeros((len(y), len(y)))
        matrix[places] = values
        return matrix


def _line(start: float, state: Array, slope: Array, t: Array) -> Array:
    return np.asarray(state[:, None] + np.outer(slope, t - start))
