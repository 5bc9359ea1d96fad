"""What `solve_ivp` returns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from neural_ivp._arrays import Array


class OdeResult(OptimizeResult):
    """SciPy's fields, and `error_estimate`, `valid_until`, `cause` and `solution`."""


class DenseOutput:
    """The solution at any time in [`t_min`, `t_max`]. `ts` are the edges of its windows."""

    def __init__(self, ts: Array, evaluate: Callable[[Any], np.ndarray]) -> None:
        self.ts, self._evaluate = ts, evaluate
        self.t_min, self.t_max = float(ts.min()), float(ts.max())

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """The state, shaped (len(y0),) for one time and (len(y0), len(t)) for several."""
        y = self._evaluate(t)
        return y if np.ndim(t) else y[:, 0]
