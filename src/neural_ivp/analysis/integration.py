"""SciPy's adaptive integrators, driven through switches and events that they find themselves."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import BDF, DOP853, LSODA, Radau
from scipy.sparse import csc_array

from neural_ivp._arrays import Array
from neural_ivp.analysis.leap import leap
from neural_ivp.analysis.reference import Piece, Reference
from neural_ivp.analysis.survey import Survey
from neural_ivp.analysis.watch import Crossing, GaveUp, Watch
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.lookahead import moves_within

MOST_DENSE = 100  # components of a state whose Jacobian is kept dense
SPENT = "used up its budget of steps"

_METHODS = {"BDF": BDF, "DOP853": DOP853, "LSODA": LSODA, "Radau": Radau}
_EVALUATIONS, _EVALUATIONS_PER_WINDOW = 300_000, 6000  # of the force: the budget
_ACROSS = 1e4  # roundings of the time: how near a switch must be for steps that fail to cross it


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
        self._lenient = False
        y = watch.arrive(t, np.array(problem.initial))
        for stop, atol in self.survey.stretches(t, end, self.rtol):
            while (stop - t) * watch.direction > 0 and not watch.stopped:
                t, y = self._advance(t, y, watch.next_stop(t, stop), atol)

    def _advance(self, t: float, y: Array, stop: float, atol: Array) -> tuple[float, Array]:
        """Integrate until `stop`, or until a switch is crossed."""
        watch = self.watch
        if self._lenient:
            atol = np.maximum(atol, 0.03 * self.rtol * self.survey.sizes.max(axis=1))
        elif self._is_singular(t, y, stop, atol):
            return self._leap(t, y, stop, atol)
        options: dict[str, Any] = {"rtol": self.rtol, "atol": atol}
        if self.name != "DOP853":
            options["jac"] = self._jacobian if len(y) > MOST_DENSE else self._dense_jacobian
        elif self._step:
            options["first_step"] = min(self._step, abs(stop - t))
        solver = _METHODS[self.name](self._rate, t, y, stop, **options)
        while solver.status == "running":
            solver.step()
            if solver.status == "failed" or solver.t == t or not np.isfinite(solver.y).all():
                return self._recover(t, y)
            self._step = getattr(solver, "h_abs", None)
            if crossed := self._keep(solver.dense_output(), t, y, solver.t):
                return crossed
            t, y = solver.t, solver.y
        return t, watch.arrive(t, y)

    def _keep(
        self, dense: Callable[[Any], Array], t: float, y: Array, end: float
    ) -> tuple[float, Array] | None:
        """Keep a step as far as its first switch, if it has one, and then return what follows."""
        crossing = self.watch.first_crossing(dense, t, end)
        reached = end if crossing is None else crossing.time
        if reached != t:
            self.pieces.append((min(t, reached), max(t, reached), dense))
        if crossing is None:
            return None
        return reached, self.watch.cross(crossing, y if reached == t else dense(reached))

    def _is_singular(self, t: float, y: Array, stop: float, atol: Array) -> bool:
        """Whether the force has no value here, or at the start too few digits for short steps."""
        dynamics, branches = self.dynamics, self.watch.branches
        if not np.isfinite(dynamics.kernel(t, y, branches)).all():
            return True
        if t != self.problem.initial_time or dynamics.is_polynomial:
            return False
        noise = self._rounding(np.array([t]), y[:, None])[:, 0] * abs(stop - t)
        return bool((noise > 1e6 * (atol + self.rtol * np.abs(y))).any())

    def _leap(self, t: float, y: Array, stop: float, atol: Array) -> tuple[float, Array]:
        step = leap(self._rate, self._jacobian, self._rounding, (t, y), stop, (self.rtol, atol))
        if step is None:
            return self._recover(t, y, "met a force that is not finite")
        self._step = abs(step.end - t)
        crossed = self._keep(step, t, y, step.end)
        return crossed or (step.end, self.watch.arrive(step.end, step.states[:, -1]))

    def _recover(
        self, t: float, y: Array, failure: str = "could make no step short enough"
    ) -> tuple[float, Array]:
        """Steps can only creep up to where the force ends, as −√h does at h = 0.

        Cross a switch that lies there. Failing that, ask only for the digits of each peak.
        """
        watch, self._step = self.watch, None
        if watch.branches is not None:
            h = watch.direction * _ACROSS * math.ulp(t)
            moves = moves_within(self.dynamics, t, y, watch.branches, h, self._rate(t, y))
            if moves.any():
                return t, watch.cross(Crossing(t, moves != 0, moves > 0), y)
        if self._lenient:
            raise GaveUp(failure)
        self._lenient = True
        return t, y

    def _rate(self, t: float, y: Array) -> Array:
        self.budget -= 1
        if self.budget < 0:
            raise GaveUp(SPENT)
        force = self.dynamics.kernel(t, y, self.watch.branches)
        if self.watch.branches is not None or self._lenient:
            # A branch such as x^1.5 ends at its switch, which a step must cross to find it.
            if not math.isfinite(force.sum()):
                force = np.where(np.isnan(force), self._force, force)
            self._force = force
        return np.asarray(self.layout.rate(y, force) if len(self.layout.second) else force)

    def _rounding(self, t: Array, y: Array) -> Array:
        noise = self.dynamics.rounding(t, y, self.watch.branches, inputs=False)
        return np.asarray(self.layout.rate(np.zeros_like(y), np.nan_to_num(noise, posinf=0.0)))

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
