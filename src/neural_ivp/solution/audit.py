"""Judge another integrator's trajectory by the networks' solution."""

import math
from dataclasses import dataclass, field

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.analysis.accuracy import relative_error, valid_times
from neural_ivp.analysis.result import Result
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.tables import Observations

_LEAST_SAMPLES, _PER_WINDOW = 2000, 50  # from which a coordinate's peak is taken


@dataclass(frozen=True)
class Audit:
    """The verdict on another integrator's trajectory.

    Attributes:
        passed: Whether its error is within tolerance at all the times that could be judged.
        error: The largest over its coordinates of max|theirs − ours| / max|ours|. It is infinite
            if the trajectory is not finite, and None if no time could be judged.
        valid_from, valid_until: Its furthest times, either way from the initial time, up to which
            the error is within tolerance.
        message: The verdict in words, with whatever was not judged.
    """

    __module__ = "neural_ivp"

    passed: bool
    error: float | None
    valid_from: float | None
    valid_until: float | None
    message: str = field(repr=False)


@dataclass(frozen=True)
class Differences:
    """A trajectory beside ours, at those of its times where ours can be trusted."""

    names: list[str]
    times: Array
    positions: Array  # theirs: (coordinates, times); NaN in a gap
    errors: Array  # theirs − ours; zero in a gap
    peaks: Array  # of ours, from the initial time to each of `times`

    @classmethod
    def between(
        cls, theirs: Observations, problem: Problem, trajectory: Trajectory, result: Result
    ) -> "Differences":
        start = problem.initial_time
        low, high = (start if t is None else t for t in (result.valid_from, result.valid_until))
        slack = 1e-9 * (high - low)  # their times may be sums of many rounded steps
        columns = [i for i, heading in enumerate(theirs.columns) if not heading.derivative]
        coordinates = [theirs.columns[i].coordinate or 0 for i in columns]
        rows = (low - slack <= theirs.times) & (theirs.times <= high + slack) & (low < high)
        rows &= theirs.given[columns].any(axis=0)
        times = theirs.times[rows]
        # Sparse rows could miss a coordinate's peaks, and make its error seem larger than it is.
        per_window = max(_PER_WINDOW, _LEAST_SAMPLES // len(trajectory.layers))
        edges = trajectory.edges
        between = np.linspace(edges[:-1], edges[1:], per_window).ravel()
        dense = np.union1d(np.append(times, start), between[(low <= between) & (between <= high)])
        ours = trajectory.positions(dense)[coordinates]
        origin, own = np.searchsorted(dense, start), np.searchsorted(dense, times)
        peaks = np.abs(ours)
        for side in (peaks[:, origin:], peaks[:, origin::-1]):
            np.maximum.accumulate(side, axis=1, out=side)
        positions = theirs.values[columns][:, rows]
        errors = np.where(theirs.given[columns][:, rows], positions - ours[:, own], 0.0)
        names = [theirs.columns[i].name for i in columns]
        return cls(names, times, positions, errors, peaks[:, own])


def audit(
    theirs: Observations,
    differences: Differences,
    problem: Problem,
    result: Result,
    tolerance: float,
) -> Audit:
    """`result` is the verdict on our own solution."""
    times, start, t = differences.times, problem.initial_time, problem.variable
    remarks = [*_unjudged(theirs, differences, problem), *theirs.describe()]
    if not (times != start).any():
        verdict = "The checked trajectory can't be judged: ours is not valid at its times."
        return Audit(False, None, None, None, " ".join([verdict, *remarks]))
    error = relative_error(differences.errors, differences.peaks)
    low, high = valid_times(times, start, differences.errors, differences.peaks, tolerance)
    low, high = (float(np.clip(end, *problem.time)) for end in (low, high))
    size = f"an error of {error:.1e}" if math.isfinite(error) else "values that are not finite"
    if error <= tolerance:
        verdict = (
            f"is within the tolerance {tolerance:g} from {t} = {low:.8g} to {high:.8g}, with "
            f"{size}."
        )
    elif low < high:
        verdict = (
            f"has {size}. It is within the tolerance {tolerance:g} only from {t} = {low:.8g} to "
            f"{high:.8g}."
        )
    else:
        verdict = f"has {size}. It misses the tolerance {tolerance:g} from its first step."
    own = result.error_estimate if result.status == "converged" else result.tolerance
    if own is not None and abs(error - tolerance) < own:
        remarks.insert(0, f"That is a close call, since our own error may be {own:.1e}.")
    message = " ".join([f"The checked trajectory {verdict}", *remarks])
    return Audit(error <= tolerance, error, low, high, message)


def _unjudged(theirs: Observations, differences: Differences, problem: Problem) -> list[str]:
    remarks = []
    if left := len(theirs.times) - len(differences.times):
        remarks.append(
            f"{left} of its {len(theirs.times)} rows can't be judged: "
            "our own solution is not valid there, or they hold no position."
        )
    if absent := [n for n in problem.coordinates[: problem.visible] if n not in differences.names]:
        remarks.append(f"It has no {', '.join(absent)}.")
    if len(differences.names) < len(theirs.columns) or theirs.sigmas is not None:
        remarks.append("Only its positions are judged.")
    return remarks
