"""What training records, row by row."""

from collections.abc import Sequence

import numpy as np

from neural_ivp.networks.trajectory import Array
from neural_ivp.problem import Problem


class Metrics:
    """A table with a row for each epoch, or for each step of `gauss_newton`."""

    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = list(columns)
        self.rows: list[Array] = []

    def append(self, *parts: Sequence[float] | Array) -> None:
        self.rows.append(np.concatenate(parts, dtype=np.float64))

    def array(self) -> Array:
        return np.array(self.rows).reshape(-1, len(self.columns))

    def table(self) -> dict[str, Array]:
        """The columns by name. A value that doesn't apply is NaN."""
        return dict(zip(self.columns, self.array().T, strict=True))


def residual_columns(problem: Problem) -> list[str]:
    """Names for the RMS of each equation's residual, then the size of each initial residual."""
    names = problem.coordinates
    moving = [name for name, order in zip(names, problem.orders, strict=True) if order == 2]
    return [
        *(f"ode_rms/{name}" for name in names),
        *(f"position_residual/{name}" for name in names),
        *(f"velocity_residual/{name}" for name in moving),
    ]
