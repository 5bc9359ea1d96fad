"""Find starts for a descent by varying one constant over a wide range.

Each point of a scan is scored by the sum of squares that a short linearised step would leave. That
allows for wrong guesses of the other unknowns at no further cost.
"""

import itertools
import math
import statistics
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.fitting.transform import Transform
from neural_ivp.fitting.trial import Requests, Trial, TrialRequest, ask

REACH = 1.4  # of starts round the guess, in u: a factor of four either way

_DECADES = 15
_FELT = 0.02  # an effect on the model that matters, relative to the data's spread
_PHASE_STEP = 1.2  # radians, as an RMS over the measurements
_LONGEST_STEP = 0.35  # in u
_MOST_PHASE_TRIALS = 150
_ROUND = 0.2  # in u: how far the trials reach that are solved at once


class Start(NamedTuple):
    score: float
    transform: Transform
    u: Array


def scan_decades(
    transform: Transform, measurements: Measurements, which: NDArray[np.bool_], attempts: int
) -> Requests[list[Start]]:
    """Multiply each of some constants, then all of them, by powers of ten. Best starts come first.

    A guess that is off by orders of magnitude often has no effect on the model, so that a descent
    can't move it. `attempts` is the number of windows that an ordinary trial takes.
    """
    starts = []
    for scaled in [*np.diag(which)[which], *[which] * int(which.sum() > 1)]:
        for factor in (0.1, 10.0):
            factors = np.where(scaled, factor, 1.0)
            starts += yield from _along_decades(transform, measurements, factors, attempts)
    # Two that are off in opposite ways can hide each other.
    for up, down in itertools.permutations(np.diag(which)[which], 2):
        if not starts:
            factors = np.where(up, 10.0, np.where(down, 0.1, 1.0))
            starts += yield from _along_decades(transform, measurements, factors, attempts)
    return sorted(starts, key=lambda start: start.score)


def _along_decades(
    transform: Transform, measurements: Measurements, factors: Array, attempts: int
) -> Requests[list[Start]]:
    """Rescale again and again, until the constants have had an effect and lost it."""
    starts, growing = list[Start](), factors.min() >= 1
    for _ in range(_DECADES):
        transform = transform.rescaled(factors)
        values = transform.values(transform.guess)
        trial = yield from ask(TrialRequest(values, len(measurements), False, 100 + 4 * attempts))
        if trial is None or trial.sum_of_squares > 1e8 * measurements.total_squares:
            if growing:  # larger constants only make it worse
                break
        elif felt(transform, transform.guess, trial, measurements)[factors != 1].any():
            # A velocity's typical size, for one, changes with the frequency.
            with np.errstate(divide="ignore"):
                scales = np.sqrt(measurements.total_squares) / trial.effects
            own = transform.with_initial_scales(scales)
            starts.append(Start(_start(own, own.guess, trial, measurements).score, own, own.guess))
        elif starts:
            break
    return starts


def scan_phase(transform: Transform, measurements: Measurements) -> Requests[list[Start]]:
    """Step the most influential constant outwards from its guess. The best starts come first.

    The steps shift the model by about a radian, so that no minimum is skipped. For a frequency
    this is a periodogram, which works where the data is too sparse for continuation.
    """
    guess, rows = transform.guess, len(measurements)
    first = yield from ask(TrialRequest(transform.values(guess), rows))
    if first is None or not transform.constants.any():
        return []
    index = int(np.argmax(np.where(transform.constants, _effects(transform, guess, first), -1)))

    def at(offset: float) -> Array:
        return guess + offset * (np.arange(len(guess)) == index)

    def spacing(trial: Trial) -> float:
        """The step in the constant's value. For a frequency it is about the same everywhere."""
        effect = trial.effects[index]
        amplitude = max(trial.amplitude, 0.1 * np.sqrt(measurements.total_squares))
        return float(_PHASE_STEP * amplitude / effect) if effect else math.inf

    def following(sign: int) -> float:
        step = spacings[sign] / transform.slopes(at(sign * reached[sign]))[index]
        return reached[sign] + min(_LONGEST_STEP, float(step))

    scanned = {0.0: _start(transform, guess, first, measurements)}
    spacings, reached = dict.fromkeys((-1, 1), spacing(first)), dict.fromkeys((-1, 1), 0.0)
    spare, allowed = _MOST_PHASE_TRIALS, 100 + 5 * first.attempts
    while spare and 0 < (nearest := min(map(following, reached))) <= REACH:
        offsets, furthest = [], min(nearest + _ROUND, REACH)
        while spare and following(sign := min(reached, key=following)) <= furthest:
            reached[sign], spare = following(sign), spare - 1
            offsets.append(sign * reached[sign])
        trials = yield [
            TrialRequest(transform.values(at(x)), rows, False, allowed) for x in offsets
        ]
        solved = {x: trial for x, trial in zip(offsets, trials, strict=True) if trial}
        scanned |= {x: _start(transform, at(x), trial, measurements) for x, trial in solved.items()}
        for sign in set(np.sign(offsets).astype(int).tolist()):
            seen = [spacing(trial) for x, trial in solved.items() if sign * x > 0]
            spacings[sign] = statistics.median_low(seen or [math.inf])
    starts = [scanned[offset] for offset in sorted(scanned)]
    scores = np.pad([start.score for start in starts], 1, constant_values=np.inf)
    dips = (scores[1:-1] <= scores[:-2]) & (scores[1:-1] < scores[2:])
    return sorted((starts[i] for i in np.flatnonzero(dips)), key=lambda start: start.score)


def felt(
    transform: Transform, u: Array, trial: Trial, measurements: Measurements
) -> NDArray[np.bool_]:
    """Which unknowns have a noticeable effect on the model."""
    return _effects(transform, u, trial) > _FELT * math.sqrt(measurements.total_squares)


def radians(transform: Transform, u: Array, trial: Trial) -> float:
    """The model's largest shift in phase for a unit step of a constant: ω·t for a frequency."""
    effect = _effects(transform, u, trial)[transform.constants].max(initial=0.0)
    return float(effect / trial.amplitude) if trial.amplitude else 0.0


def _effects(transform: Transform, u: Array, trial: Trial) -> Array:
    """How far a unit step in each u moves the weighted model."""
    return trial.effects * transform.slopes(u)


def _start(transform: Transform, u: Array, trial: Trial, measurements: Measurements) -> Start:
    """Take a ridge-regression step. Initial values may move further, as they act more linearly."""
    slopes = transform.slopes(u)
    with np.errstate(divide="ignore"):
        linear = trial.amplitude / _effects(transform, u, trial)
    limits = np.where(transform.constants, np.fmin(linear, 1.0), 5.0)
    ridge = np.sqrt(0.05 * measurements.total_squares) * np.eye(len(u))
    matrix = np.vstack((trial.triangle[:, :-1] * slopes * limits, ridge))
    residuals = np.append(trial.triangle[:, -1], np.zeros(len(u)))
    step = np.linalg.lstsq(matrix, -residuals, rcond=None)[0]
    score = float(np.sum((residuals + matrix @ step) ** 2))
    moved = transform.values(u) + slopes * limits * np.clip(step, -1, 1)
    return Start(score, transform, transform.coordinates(moved))
