"""What `solve` and `load` return."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp.analysis.result import Result
from neural_ivp.analysis.sensitivity import each_alone
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.audited import read_audited
from neural_ivp.problem.quantities import find_quantities
from neural_ivp.solution.archive import PathLike
from neural_ivp.solution.audit import Audit, Differences, audit
from neural_ivp.solution.storage import read_solution, write_solution
from neural_ivp.tables.observations import Source

Times = ArrayLike | Tensor


class Solution:
    """Trained networks as a function of time, with the verdict on them.

    Attributes:
        status: "converged" if the error is within `tolerance` on the whole interval.
        message: The verdict in words; after a miss, its cause and what to try.
        tolerance: The error that was asked for.
        error_estimate: The error, estimated without a classical integrator.
        reference_error: The error measured against one; None with `reference="none"`.
        valid_from, valid_until: The times between which the error is within tolerance.
        coordinates: The names of the columns that a call returns.
        time: The interval that was solved, and in which it can be evaluated.
        fitted: The value of each name under `fit`; None if the problem has no such key.
        standard_errors: Their standard errors; None for one that the data can't determine.
        morse_index: Between two endpoints, the number of directions in which the action falls.
    """

    __module__ = "neural_ivp"

    def __init__(self, problem: Problem, trajectory: Trajectory, result: Result) -> None:
        self._problem, self._trajectory, self._result = problem, trajectory, result
        self.status = result.status
        self.message = result.message
        self.tolerance = result.tolerance
        self.error_estimate = result.error_estimate
        self.reference_error = result.reference_error
        self.valid_from = result.valid_from
        self.valid_until = result.valid_until
        self.coordinates = problem.coordinates[: problem.visible]
        self.time = trajectory.time
        self.fitted = result.fitted
        self.standard_errors = result.standard_errors
        self.morse_index = result.morse_index

    def __call__(self, t: Times) -> Tensor:
        """The positions at times `t`, as a float64 tensor (len(t), coordinates)."""
        return self._columns(self._trajectory.positions(self._times(t)), t)

    def velocity(self, t: Times) -> Tensor:
        """The velocities at times `t`, shaped like the positions."""
        return self._columns(self._trajectory(self._times(t))[1], t)

    def spread(self, t: Times) -> Tensor:
        """The standard deviation of the positions over an ensemble's members. Zero without one."""
        return self._columns(self._trajectory.spread(self._times(t)), t)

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

    def __repr__(self) -> str:
        return (
            f"Solution({self._problem.name!r}, status={self.status!r}, "
            f"error_estimate={self.error_estimate:.1e}, time={self.time})"
        )

    def _times(self, t: Times) -> Array:
        try:
            given = t.detach().cpu().numpy() if isinstance(t, Tensor) else np.asarray(t)
        except (ValueError, TypeError):
            given = np.asarray(None)
        if given.dtype.kind not in "fiu" or sum(size > 1 for size in given.shape) > 1:
            raise InputError(
                "t must be a number, or a one-dimensional list, array or tensor of them."
            )
        times = given.astype(np.float64).ravel()
        low, high = self.time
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

    def _columns(self, values: Array, t: Times) -> Tensor:
        columns = torch.from_numpy(np.ascontiguousarray(values[: len(self.coordinates)].T))
        return columns.to(t.device) if isinstance(t, Tensor) else columns


def load(path: PathLike) -> Solution:
    """Open a file written by `Solution.save`, or a run's `solution.pt`.

    Raises `InputError` if the file is missing, damaged or of another kind.
    """
    return Solution(*read_solution(path))
