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

_MOST_NAMED = 16  # coordinates


class Metrics:
    """A table with a row for each epoch.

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

    def last(self) -> dict[str, float]:
        """The last row by name, or nothing if there is none."""
        return dict(zip(self.columns, self.rows[-1].tolist(), strict=True)) if self._count else {}

    def table(self) -> dict[str, Array]:
        """The columns by name. A value that doesn't apply is NaN."""
        return dict(zip(self.columns, self.rows.T.copy(), strict=True))

    def by_epoch(self) -> dict[str, Array]:
        """The `table`, with only the last row of each epoch."""
        table = self.table()
        last = np.diff(table["epoch"], append=np.inf) != 0
        return {name: column[last] for name, column in table.items()}


def is_summarised(problem: Problem) -> bool:
    """Whether there are too many coordinates to give each its own columns."""
    return len(problem.coordinates) > _MOST_NAMED


def residual_columns(problem: Problem) -> list[str]:
    """Names for the RMS of each equation's residual, then the size of each initial residual.

    A large system has one column of each kind, for the largest value.
    """
    if is_summarised(problem):
        return [f"{kind}/max" for kind in RESIDUALS][: 3 if 2 in problem.orders else 2]
    names = problem.coordinates
    moving = [name for name, order in zip(names, problem.orders, strict=True) if order == 2]
    return [
        *(f"ode_rms/{name}" for name in names),
        *(f"position_residual/{name}" for name in names),
        *(f"velocity_residual/{name}" for name in moving),
    ]


def residual_row(problem: Problem, rms: Array, initial: Array) -> Array:
    """The values of `residual_columns`, from shapes (..., coordinates) and (..., state)."""
    parts = [rms, np.abs(initial)]
    if is_summarised(problem):
        parts = [rms, *np.split(parts[1], [rms.shape[-1]], axis=-1)]
        parts = [part.max(axis=-1, keepdims=True) for part in parts if part.shape[-1]]
    return np.concatenate(parts, axis=-1)


def summarise_rows(problem: Problem, columns: Sequence[str], rows: Array) -> Array:
    """Convert the rows of a format 1 checkpoint, which had columns for each of many coordinates."""
    count = len(problem.coordinates)
    widths = {"velocity_residual/max": problem.orders.count(2)}
    ends = np.cumsum([widths.get(name, count) if name.endswith("/max") else 1 for name in columns])
    if ends[-1] != rows.shape[1]:
        raise ValueError(f"{rows.shape[1]} columns of metrics, not {len(columns)}")
    return np.column_stack([part.max(axis=1) for part in np.split(rows, ends[:-1], axis=1)])
