"""Measurements as one weighted list, which is how least squares sees them."""

from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.tables import Observations

_OTHER_UNITS = 100.0  # columns whose sizes differ by this factor can't share an uncertainty


class Measurements:
    """Every measured value, in order of its distance from the initial time.

    Attributes:
        column: The index of each in `Observations.columns`.
        weights: One over its uncertainty, if these are `stated`. Else they are equal, unless the
            columns differ greatly in size: then each counts relative to its own.
        size, spread: The RMS of the weighted values, about zero and about their columns' means.
    """

    def __init__(self, data: Observations, initial_time: float) -> None:
        column, row = np.nonzero(data.given)
        order = np.argsort(np.abs(data.times[row] - initial_time), kind="stable")
        self.column, row = column[order], row[order]
        self.names = [heading.name for heading in data.columns]
        self.times, self.values = data.times[row], data.values[self.column, row]
        self.distances = np.abs(self.times - initial_time)
        self._coordinate = np.array([each.coordinate for each in data.columns])[self.column]
        self._derivative = np.array([each.derivative for each in data.columns])[self.column]
        self.stated = data.sigmas is not None
        if data.sigmas is not None:
            self.weights = 1 / data.sigmas[self.column, row]
        else:
            sizes = np.abs(np.where(data.given, data.values, 0.0)).max(axis=1)
            sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
            if sizes.max() < _OTHER_UNITS * sizes.min():
                sizes[:] = sizes.max()
            self.weights = 1 / sizes[self.column]
        squares = (self.weights / self.weights.max()) ** 2
        means = self.by_column(squares * self.values) / self.by_column(squares)
        self.size = _rms(self.weights * self.values) or 1.0
        self.spread = _rms(self.weights * (self.values - means[self.column])) or self.size

    def __len__(self) -> int:
        return len(self.times)

    def pick(self, jets: Any) -> Any:
        """What was measured, from (derivatives, coordinates, times, ...) at the first `times`."""
        count = jets.shape[2]
        return jets[self._derivative[:count], self._coordinate[:count], np.arange(count)]

    def residuals(self, jets: Array) -> Array:
        """Weighted, and as model minus measurement."""
        count = jets.shape[2]
        return np.asarray(self.weights[:count] * (self.pick(jets) - self.values[:count]))

    def by_column(self, values: Array) -> Array:
        """Sum over each column's measurements."""
        return np.bincount(self.column, values, len(self.names)).astype(np.float64)

    def serial_correlation(self, residuals: Array) -> float:
        """How alike neighbouring residuals are, in standard deviations of what noise would give."""
        order = np.lexsort((self.times, self.column))
        rms = np.sqrt(self.by_column(residuals**2) / self.by_column(np.ones(len(self))))
        scaled = (residuals / np.where(rms > 0, rms, 1.0)[self.column])[order]
        products = (scaled[1:] * scaled[:-1])[np.diff(self.column[order]) == 0]
        return float(products.sum() / np.sqrt(max(len(products), 1)))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
