"""What training records, row by row."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from neural_ivp._arrays import Array
from neural_ivp.problem import Problem

RESIDUALS = {
    "ode_rms": "RMS of the ODE residual",
    "position_residual": "initial position residual",
    "velocity_residual": "initial velocity residual",
}
"""The kinds of residual that have a column for each coordinate, with their titles."""


class Metrics:
    """A table with a row for each epoch, or for each step of `gauss_newton`.

    The rows share one array. An array for each would be allocated in the gaps that an epoch's large
    tensors leave, so that these can't be reused, and the process would grow with every epoch.
    """

    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = list(columns)
        self._store = np.empty((0, len(columns)))
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Array:
        return self._store[: self._count]

    def extend(self, rows: ArrayLike) -> None:
        """Add one row, or several."""
        rows = np.atleast_2d(rows)
        start, end = self._count, self._count + len(rows)
        if end > len(self._store):
            self._store = np.concatenate((self.rows, np.empty((end, len(self.columns)))))
        self._store[start:end], self._count = rows, end

    def replace(self, rows: Array) -> None:
        self._store, self._count = rows.copy(), len(rows)

    def table(self) -> dict[str, Array]:
        """The columns by name. A value that doesn't apply is NaN."""
        return dict(zip(self.columns, self.rows.T.copy(), strict=True))

    def by_epoch(self) -> dict[str, Array]:
        """The `table`, with only the last row of each epoch."""
        table = self.table()
        last = np.diff(table["epoch"], append=np.inf) != 0
        return {name: column[last] for name, column in table.items()}


def residual_columns(problem: Problem) -> list[str]:
    """Names for the RMS of each equation's residual, then the size of each initial residual."""
    names = problem.coordinates
    moving = [name for name, order in zip(names, problem.orders, strict=True) if order == 2]
    return [
        *(f"ode_rms/{name}" for name in names),
        *(f"position_residual/{name}" for name in names),
        *(f"velocity_residual/{name}" for name in moving),
    ]
