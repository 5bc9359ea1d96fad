"""A trial is one solve with given values of the unknowns, reduced to what least squares needs."""

import math
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeVar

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
Requests = Generator[list[TrialRequest], list[Trial | None], T]
"""A search that yields lists of requests and is sent their trials, None where one can't be solved.

The caller does the solving. So it can stop between any two windows, and resume by sending the
same trials again.
"""


def ask(request: TrialRequest) -> Requests[Trial | None]:
    (trial,) = yield [request]
    return trial


def together(searches: Sequence[Requests[T]]) -> Requests[list[T]]:
    """Run independent searches side by side, so that their trials are solved at once."""
    results: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while True:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = searches[index].send(answer)
            except StopIteration as end:
                results[index] = end.value
        if not asked:
            return [results[index] for index in range(len(searches))]
        trials = iter((yield [request for own in asked.values() for request in own]))
        answers = {index: [next(trials) for _ in own] for index, own in asked.items()}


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
