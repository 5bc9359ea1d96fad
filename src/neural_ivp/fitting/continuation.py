"""Descents to the nearest minimum: on all the data at once, or by continuation in time.

A wrong frequency has a local minimum for every period by which it slips over the data. Continuation
avoids these by starting on the measurements nearest to the initial time, and adding the others in
stages.
"""

import math
from collections.abc import Callable

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.fitting.transform import Transform
from neural_ivp.fitting.trial import PRECISE, ROUGH, Requests
from neural_ivp.fitting.trust_region import Point, TrustRegion

EXACT = 1e-5  # residuals this small, beside the data's spread, are the rough trials' own error


def direct(transform: Transform, measurements: Measurements) -> TrustRegion:
    """A descent on all the data, with rough trials."""
    floor = ROUGH * math.sqrt(measurements.total_squares)
    return TrustRegion(
        transform=transform,
        rows=len(measurements),
        rtol=1e-3,
        atol=(100 * floor) ** 2,
        cutoff=floor,
        most_trials=30,
    )


def precise(transform: Transform, measurements: Measurements) -> TrustRegion:
    """A descent to a thousandth of a standard error, or to the error of precise trials."""
    floor = PRECISE * math.sqrt(measurements.total_squares)
    return TrustRegion(
        transform=transform,
        rows=len(measurements),
        rtol=1e-6 / len(measurements),
        atol=floor**2,
        cutoff=100 * floor,
        most_trials=50,
        precise=True,
    )


def by_stages(
    transform: Transform, measurements: Measurements, start: Array, to_beat: Callable[[], float]
) -> Requests[Point | None]:
    """Descend by continuation. Returns None once the sum of squares is well above `to_beat()`.

    Each stage is pulled towards `start`, so that a few noisy values can't lead it far, and ends
    within a standard error of its minimum.
    """
    distances = measurements.distances
    least = 1.0 if measurements.stated else EXACT * measurements.spread
    noise = max(least, 0.1 * measurements.spread)
    u, done = start, int(np.searchsorted(distances, 0.0, side="right"))
    rows = _next_stage(distances, done, 1.0)
    while True:
        stage = TrustRegion(
            transform=transform,
            rows=rows,
            anchor=start,
            pull=noise,
            atol=0.5 * noise**2,
            cutoff=ROUGH * math.sqrt(measurements.total_squares),
            most_trials=10,
        )
        found = yield from stage.run(u)
        if found is None:  # the solution didn't get that far, so try a shorter stage
            if rows <= _next_stage(distances, done, 1.0):
                return None
            rows = max((done + rows) // 2, _next_stage(distances, done, 1.0))
            continue
        if found.sum_of_squares > 1.5 * to_beat() + 10 * noise**2:
            return None
        if rows == len(measurements):
            return (yield from direct(transform, measurements).descend(found.u, found.trial))
        if (freedom := rows - len(u)) > 2:
            noise = max(least, noise / 2, math.sqrt(found.sum_of_squares / freedom))
        u, done = found.u, rows
        rows = _next_stage(distances, done, 1.5 if found.steps else 2.0)


def _next_stage(distances: Array, done: int, growth: float) -> int:
    """How many measurements lie within `growth` times the distance covered, or at the next time."""
    if done == len(distances):
        return done
    reach = max(distances[done], growth * distances[max(done - 1, 0)])
    return int(np.searchsorted(distances, reach, side="right"))
