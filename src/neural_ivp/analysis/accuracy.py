"""The one definition of an error, and of the times up to which it is within tolerance."""

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.problem import Problem

NOTHING = 1e-290  # an error below this is only float64's underflow
_BESIDE_LARGEST = 1e-14  # of an array's largest element: the rounding of a formula for them all


def coordinate_sizes(problem: Problem, positions: Array) -> Array:
    """Magnitudes of (visible coordinates, times). Both parts of a complex one take its modulus."""
    sizes = np.abs(positions)
    if problem.complex_pairs:
        real, imaginary = np.transpose(problem.complex_pairs)
        sizes[real] = sizes[imaginary] = np.hypot(sizes[real], sizes[imaginary])
    return sizes


def starts_at_zero(problem: Problem, initial: Array) -> Mask:
    """Which of (visible coordinates, members) do. In an array, so does a value like sin(π)."""
    sizes = np.abs(initial[: problem.visible])
    zero = sizes == 0
    for _, elements in problem.arrays.values():
        own = [index for index in elements if index < problem.visible]
        zero[own] = sizes[own] <= _BESIDE_LARGEST * sizes[own].max(axis=0, initial=0.0)
    return np.asarray(zero)


def relative_error(errors: Array, sizes: Array, floors: Array | None = None) -> float:
    """The largest over coordinates of max|error| / max|true|. Arrays are (coordinates, times).

    `floors` are the least sizes to measure against. Without them, the error is absolute for a
    coordinate that stays zero.
    """
    return float(running_error(errors, sizes, floors)[-1])


def valid_times(
    times: Array,
    start: float,
    errors: Array,
    sizes: Array,
    tolerance: float,
    floors: Array | None = None,
) -> tuple[float, float]:
    """The furthest times, either way from `start`, up to which the error is within tolerance."""
    if relative_error(errors, sizes, floors) <= tolerance:
        return float(times[0]), float(times[-1])
    ends = []
    for side in (np.flatnonzero(times <= start)[::-1], np.flatnonzero(times >= start)):
        own = None if floors is None else np.broadcast_to(floors, errors.shape)[:, side]
        within = side[running_error(errors[:, side], sizes[:, side], own) <= tolerance]
        ends.append(float(times[within[-1]]) if len(within) else start)
    return ends[0], ends[1]


def running_error(errors: Array, sizes: Array, floors: Array | None) -> Array:
    """The error of the solution up to each time, as if that were the whole interval."""
    worst = np.maximum.accumulate(np.abs(errors), axis=1)
    scale = np.maximum.accumulate(np.where(np.isfinite(sizes), np.abs(sizes), 0.0), axis=1)
    scale = np.where(scale == 0, 1.0, scale) if floors is None else np.maximum(scale, floors)
    return np.asarray(ratio(worst, scale).max(axis=0))


@np.errstate(all="ignore")
def ratio(errors: Array, sizes: Array) -> Array:
    """Zero where there is no error, and infinite where it has no value."""
    quotient = np.where(errors < NOTHING, 0.0, errors / sizes)
    return np.where(quotient >= 0, quotient, np.inf)
