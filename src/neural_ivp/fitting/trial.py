"""What the search asks of the networks, and what it gets back."""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.analysis.sensitivity import sensitivities
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem.variation import Variation


class TrialRequest(NamedTuple):
    """Solve with these values, as far as so many of the first measurements reach."""

    values: Array
    measurements: int
    precise: bool = False
    most_attempts: float = math.inf  # at windows


class Trial(NamedTuple):
    """All that least squares needs of the residuals r and their Jacobian J, in a small matrix."""

    triangle: Array  # R in [J r] = QR
    correlation: float  # of neighbouring residuals, if the trial covers all the measurements
    attempts: int

    @property
    def sum_of_squares(self) -> float:
        """The sum of the squared residuals."""
        return float(self.triangle[:, -1] @ self.triangle[:, -1])


T = TypeVar("T")
Asking = Generator[TrialRequest, Trial | None, T]
"""Yields requests, and is sent None for one that can't be solved. It leaves the solving to its
caller, which can then stop between any two windows, and resume by sending the same trials again."""


def linearise(
    variation: Variation,
    trajectory: Trajectory,
    measurements: Measurements,
    count: int,
    refine: bool = False,
) -> tuple[Array, Array]:
    """The first `count` weighted residuals, and their Jacobian (count, quantities)."""
    times = measurements.times[:count]
    derivatives = measurements.pick(sensitivities(variation, trajectory, times, refine))
    return measurements.residuals(trajectory(times)), measurements.weights[
        :count, None
    ] * derivatives


@np.errstate(all="ignore")
def summarise(
    measurements: Measurements, residuals: Array, jacobian: Array, attempts: int
) -> Trial | None:
    """None if the solution has strayed too far for its squares to mean anything."""
    matrix = np.column_stack((jacobian, residuals))
    if not (np.isfinite(matrix).all() and np.abs(residuals).max() < 1e50 * measurements.size):
        return None
    whole = len(residuals) == len(measurements)
    correlation = measurements.serial_correlation(residuals) if whole else math.nan
    return Trial(np.asarray(np.linalg.qr(matrix, mode="r")), correlation, attempts)
