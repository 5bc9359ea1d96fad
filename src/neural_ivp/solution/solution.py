"""What `solve` and `load` return."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp.analysis.firings import event_times
from neural_ivp.analysis.lyapunov import spectrum
from neural_ivp.analysis.result import Result
from neural_ivp.analysis.sensitivity import each_alone
from neural_ivp.config.settings import Settings
from neural_ivp.expressions.from_sympy import without_sympy
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.audited import read_audited
from neural_ivp.problem.quantities import find_quantities
from neural_ivp.solution.archive import PathLike
from neural_ivp.solution.audit import Audit, Differences, audit
from neural_ivp.solution.columns import columns, row_times, states_of
from neural_ivp.solution.display import has_warnings, notebook_html
from neural_ivp.solution.storage import write_solution
from neural_ivp.tables.observations import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Times = ArrayLike | Tensor

_IN_PLACE_OF_SCIPYS = {
    "t": "sample() gives the times and each column as NumPy arrays",
    "y": "sample() gives the times and each column as NumPy arrays",
    "sol": "call the solution itself with the times",
    "t_events": "events has each event's times",
    "success": 'compare status with "converged"',
}


class Solution:
    """Trained networks as a function of time, with the verdict on them.

    Attributes:
        status: "converged" if the error is within `tolerance` on the whole interval.
        message: The verdict in words; after a miss, its cause and what to try.
        verdict: "local" if `status` is only about each window's own error; else "global".
        cause: After a miss, one word for its kind; else None.
        stopped_by: The name of the event that ended the run, if one did.
        tolerance: The error that was asked for.
        error_estimate: The error, estimated without a classical integrator.
        reference_error: The error measured against one; None with `reference="none"`.
        valid_from, valid_until: The times between which the error is within tolerance.
        coordinates: The names of the columns that a call returns.
        time: The interval that was solved, and in which it can be evaluated.
        fitted: The value of each name under `fit`; None if the problem has no such key.
        standard_errors: Their standard errors; None for one that the data can't determine.
        chi_square, covariance: A fit's χ², and the covariance of the fitted values by name.
        morse_index: Between two endpoints, the number of directions in which the action falls.
    """

    __module__ = "neural_ivp"

    def __init__(
        self,
        problem: Problem,
        trajectory: Trajectory,
        result: Result,
        settings: Settings | None = None,
    ) -> None:
        self._problem, self._trajectory, self._result = problem, trajectory, result
        self._settings = settings
        self.status = result.status
        self.message = result.message
        self.verdict = result.verdict or "global"
        self.cause = result.cause
        self.stopped_by = result.stopped_by
        self.tolerance = result.tolerance
        self.error_estimate = result.error_estimate
        self.reference_error = result.reference_error
        self.valid_from = result.valid_from
        self.valid_until = result.valid_until
        self.coordinates = problem.coordinates[: problem.visible]
        self.time = trajectory.time
        self.fitted = result.fitted
        self.standard_errors = result.standard_errors
        self.chi_square = result.chi_square
        self.covariance = result.covariance
        self.morse_index = result.morse_index

    @property
    def events(self) -> dict[str, Array]:
        """The times at which each of the problem's events fired, in the direction of the run."""
        return event_times(self._problem, self._trajectory)

    @property
    def equations(self) -> str:
        """The equations of motion as they were derived, one on each line."""
        return "\n".join(self._problem.equations_text)

    def __call__(self, t: Times) -> Tensor:
        """The positions at times `t`, as a float64 tensor (len(t), coordinates)."""
        return self._columns(self._trajectory.positions(self._times(t)), t)

    def velocity(self, t: Times) -> Tensor:
        """The velocities at times `t`, shaped like the positions."""
        return self._columns(self._trajectory(self._times(t))[1], t)

    def spread(self, t: Times) -> Tensor:
        """The standard deviation of the positions over an ensemble's members. Zero without one."""
        return self._columns(self._trajectory.spread(self._times(t)), t)

    def sample(self, t: Times | None = None) -> dict[str, np.ndarray]:
        """The columns of solution.csv as NumPy arrays, at times `t` or else at that file's own."""
        problem, trajectory = self._problem, self._trajectory
        times = row_times(problem, trajectory, self._settings) if t is None else self._times(t)
        return columns(problem, trajectory, self._result, times)

    def evaluate(self, formula: str, t: Times | None = None) -> np.ndarray:
        """The values of any formula of the problem, at times `t` or else at those of `sample`.

        The first axis is time, and an array's own axes follow it.
        """
        problem, trajectory = self._problem, self._trajectory
        times = row_times(problem, trajectory, self._settings) if t is None else self._times(t)
        text = without_sympy({"formula": formula})["formula"]
        if not isinstance(text, str):
            raise InputError(f"evaluate({formula!r}): expected a formula as text, then the times.")
        states = states_of(problem, trajectory(times))
        values = problem.formula(text, trajectory.branches_at(times))(times, states)
        return np.moveaxis(np.array(values), -1, 0)

    def plot(self) -> "Figure":
        """Draw the coordinates and outputs against time, in a new pyplot figure."""
        from neural_ivp.drawing.coordinates import plot  # matplotlib takes a second to import

        return plot(self._problem, self._trajectory, self._result)

    def sensitivity(self, t: Times, names: str | Sequence[str] | None = None) -> dict[str, Tensor]:
        """The derivatives of the positions by parameters and initial values (`x`, `x_dot`).

        Each is shaped like the positions. Whatever the problem writes as a formula of a parameter
        follows it. `names` chooses some; the default is all.
        """
        quantities = self._problem.quantities
        if names is not None:
            listed = [names] if isinstance(names, str) else [str(name) for name in names]
            quantities = find_quantities(listed, quantities)
        derivatives = each_alone(self._problem, quantities, self._trajectory, self._times(t))
        return {name: self._columns(values, t) for name, values in derivatives.items()}

    def lyapunov(self) -> Array:
        """The finite-time Lyapunov exponents over the solved interval, largest first."""
        return spectrum(self._problem, self._trajectory)

    def check(self, trajectory: Source, *, tolerance: float | None = None) -> Audit:
        """Judge another integrator's result: a CSV file, or a dict of columns with `t` among them.

        `tolerance` is this solution's own by default. Raises `InputError` for a bad table.
        """
        tolerance = self.tolerance if tolerance is None else tolerance
        if not isinstance(tolerance, Real) or not 0 < float(tolerance) < math.inf:
            raise InputError(f"tolerance={tolerance!r}: expected a positive number.")
        problem, result = self._problem, self._result
        theirs = read_audited(trajectory, problem)
        differences = Differences.between(theirs, problem, self._trajectory, result)
        return audit(theirs, differences, problem, result, float(tolerance))

    def save(self, path: PathLike) -> None:
        """Write the problem, the weights and the verdict to a file that `load` opens."""
        write_solution(path, self._problem, self._trajectory, self._result)

    if not TYPE_CHECKING:  # or a type checker would accept every name

        def __getattr__(self, name: str) -> object:
            if name not in _IN_PLACE_OF_SCIPYS:
                return object.__getattribute__(self, name)
            raise AttributeError(
                f"A Solution has no {name}: {_IN_PLACE_OF_SCIPYS[name]}. For SciPy's result, call "
                "neural_ivp.solve_ivp."
            )

    def __repr__(self) -> str:
        facts = [repr(self._problem.name), f"status={self.status!r}"]
        facts += ["verdict='local'"] * (self.verdict == "local")
        facts += [f"{key}={v!r}" for key in ("cause", "stopped_by") if (v := getattr(self, key))]
        facts += ["warnings in message"] * has_warnings(self._result)
        error = math.inf if self.error_estimate is None else self.error_estimate
        return f"Solution({', '.join(facts)}, error_estimate={error:.1e}, time={self.time})"

    def _repr_html_(self) -> str:
        return notebook_html(self._problem, self._trajectory, self._result)

    def _times(self, t: Times) -> Array:
        return times_within(t, self.time)

    def _columns(self, values: Array, t: Times) -> Tensor:
        tensor = torch.from_numpy(np.ascontiguousarray(values[: len(self.coordinates)].T))
        return tensor.to(t.device) if isinstance(t, Tensor) else tensor


def times_within(t: Times, interval: tuple[float, float]) -> Array:
    """A user's times as a flat array. Raises `InputError` for one outside the solved `interval`."""
    try:
        given = t.detach().cpu().numpy() if isinstance(t, Tensor) else np.asarray(t)
    except (ValueError, TypeError):
        given = np.asarray(None)
    if given.dtype.kind not in "fiu" or sum(size > 1 for size in given.shape) > 1:
        raise InputError("t must be a number, or a one-dimensional list, array or tensor of them.")
    times = given.astype(np.float64).ravel()
    low, high = interval
    # An end of the interval may have been rounded on its way here, most of all by float32.
    slack = 2 * np.finfo(given.dtype if given.dtype.kind == "f" else np.float64).eps
    slack = float(slack) * max(abs(low), abs(high))
    outside = ~((low - slack <= times) & (times <= high + slack))
    if outside.any():
        raise InputError(
            f"t = {times[outside][0]} is outside the solved interval [{low}, {high}]. The "
            "networks say nothing of other times: solve on an interval that covers it."
        )
    return np.clip(times, low, high)
