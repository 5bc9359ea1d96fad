"""The one definition of an error, and of the times up to which it is within tolerance."""

import numpy as np

from neural_ivp._arrays import Array, Mask


def relative_error(errors: Array, sizes: Array, resting: Mask | None = None) -> float:
    """The largest over coordinates of max|error| / max|true|. Arrays are (coordinates, times).

    It is absolute for a coordinate that stays zero, or that `resting` marks as zero throughout.
    """
    return float(_running(errors, sizes, resting)[-1])


def valid_times(
    times: Array,
    start: float,
    errors: Array,
    sizes: Array,
    tolerance: float,
    resting: Mask | None = None,
) -> tuple[float, float]:
    """The furthest times, either way from `start`, up to which the error is within tolerance."""
    if relative_error(errors, sizes, resting) <= tolerance:
        return float(times[0]), float(times[-1])
    ends = []
    for side in (np.flatnonzero(times <= start)[::-1], np.flatnonzero(times >= start)):
        marked = None if resting is None else resting[:, side]
        within = side[_running(errors[:, side], sizes[:, side], marked) <= tolerance]
        ends.append(float(times[within[-1]]) if len(within) else start)
    return ends[0], ends[1]


def _running(errors: Array, sizes: Array, resting: Mask | None) -> Array:
    """The error of the solution up to each time, as if that were the whole interval."""
    worst = np.maximum.accumulate(np.where(np.isnan(errors), np.inf, np.abs(errors)), axis=1)
    scale = np.maximum.accumulate(np.where(np.isfinite(sizes), np.abs(sizes), 0.0), axis=1)
    zero = scale == 0 if resting is None else np.logical_and.accumulate(resting, axis=1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(zero | (worst == 0), worst, worst / scale).max(axis=0)
