"""A trial is one solve with given values of the unknowns, reduced to what least squares needs."""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.fitting.measurements import Measurements

ROUGH, PRECISE = 1e-8, 1e-11  # the accuracy of a trial's windows


class TrialRequest(NamedTuple):
    """Solve with these values, far enough to cover the first `rows` measurements."""

    values: Array
    rows: int
    precise: bool = False
    most_attempts: float = math.inf  # at windows


class Trial(NamedTuple):
    """The residuals r and their Jacobian J, compressed to a small matrix."""

    triangle: Array  # R in [J r] = QR
    correlation: float  # of neighbouring residuals; NaN unless the trial covers all the data
    amplitude: float  # the norm of the weighted model about its columns' means; NaN likewise
    attempts: int  # at windows

    @property
    def sum_of_squares(self) -> float:
        return float(self.triangle[:, -1] @ self.triangle[:, -1])

    @property
    def effects(self) -> Array:
        """The norms of the Jacobian's columns."""
        return np.asarray(np.linalg.norm(self.triangle[:, :-1], axis=0))


T = TypeVar("T")
Requests = Generator[TrialRequest, Trial | None, T]
"""A search that yields requests and is sent each one's trial, or None if it can't be solved.

The caller does the solving. So it can stop between any two windows, and resume by sending the
same trials again.
"""


@np.errstate(all="ignore")
def summarise(
    measurements: Measurements, residuals: Array, jacobian: Array, attempts: int
) -> Trial | None:
    """None if the residuals or their derivatives are too large to square."""
    matrix = np.column_stack((jacobian, residuals))
    if not (np.isfinite(matrix).all() and np.abs(residuals).max() < 1e50 * measurements.size):
        return None
    correlation = amplitude = math.nan
    if len(residuals) == len(measurements):
        correlation = measurements.serial_correlation(residuals)
        model = measurements.values + residuals / measurements.weights
        amplitude = float(np.linalg.norm(measurements.about_means(model)))
    return Trial(np.asarray(np.linalg.qr(matrix, mode="r")), correlation, amplitude, attempts)
