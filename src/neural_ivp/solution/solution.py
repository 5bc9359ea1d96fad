"""What `solve` and `load` return."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from neural_ivp._errors import InputError
from neural_ivp.networks.trajectory import Array, Trajectory
from neural_ivp.problem import Problem
from neural_ivp.solution.result import Result
from neural_ivp.solution.storage import PathLike, read_solution, write_solution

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

    def __call__(self, t: Times) -> Tensor:
        """The positions at times `t`, as a float64 tensor (len(t), coordinates)."""
        return self._columns(self._trajectory(self._times(t))[0], t)

    def velocity(self, t: Times) -> Tensor:
        """The velocities at times `t`, shaped like the positions."""
        return self._columns(self._trajectory(self._times(t))[1], t)

    def spread(self, t: Times) -> Tensor:
        """The standard deviation of the positions over an ensemble's members. Zero without one."""
        return self._columns(self._trajectory.members(self._times(t))[0].std(axis=1), t)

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
