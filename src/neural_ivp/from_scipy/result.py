"""What `solve_ivp` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from neural_ivp._arrays import Array, Indices
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.solution.solution import times_within


class OdeResult(OptimizeResult):
    """SciPy's fields, and `error_estimate`, `valid_until`, `cause` and `solution`."""


@dataclass(frozen=True)
class States:
    """SciPy's y as a function of time, (len(y0), times). It holds no function, and so pickles."""

    trajectory: Trajectory
    rows: Indices  # of the coordinates that are y's real parts, and any imaginary parts
    start: float
    y0: np.ndarray

    def __call__(self, t: Any) -> np.ndarray:
        t = times_within(t, self.trajectory.time)
        y = state_of(self.trajectory.positions(t), self.rows)
        return np.where(t == self.start, self.y0[:, None], y)


def state_of(coordinates: Array, rows: Indices) -> np.ndarray:
    """SciPy's y from a problem's real coordinates. `rows` is (1 or 2, len(y0))."""
    real, *imaginary = coordinates[rows]
    return np.asarray(real + 1j * imaginary[0] if imaginary else real)


def unchanging(y0: np.ndarray, t: Any) -> np.ndarray:
    return np.repeat(y0[:, None], np.size(t), axis=1)


class DenseOutput:
    """The solution at any time in [`t_min`, `t_max`]. `ts` are the edges of its windows."""

    def __init__(self, ts: Array, evaluate: Callable[[Any], np.ndarray]) -> None:
        self.ts, self._evaluate = ts, evaluate
        self.t_min, self.t_max = float(ts.min()), float(ts.max())

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """The state, shaped (len(y0),) for one time and (len(y0), len(t)) for several."""
        y = self._evaluate(t)
        return y if np.ndim(t) else y[:, 0]
