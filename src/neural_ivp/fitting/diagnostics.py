"""Reasons to distrust a fit, as sentences for its user."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem

UNLIKELY = 1e-3  # the probability below which chance is rejected as the explanation
ADVICE = "Check the model, the guesses and the units."


def chi_square_tail(freedom: int, chi_square: float) -> float:
    """The probability that noise alone gives a larger χ²."""
    from scipy.special import chdtrc  # slow to import, and most solves have no data

    return float(chdtrc(max(freedom, 1), chi_square))


def about_unknowns(
    names: Sequence[str], free: NDArray[np.bool_], vague: NDArray[np.bool_], noise_known: bool
) -> list[str]:
    """`free` unknowns have no effect of their own; `vague` ones have errors above their size."""

    def listed(which: NDArray[np.bool_]) -> str:
        return ", ".join(name for name, chosen in zip(names, which, strict=True) if chosen)

    warnings = []
    if free.any():
        warnings.append(
            f"The data can't determine {listed(free)}: other values fit just as well. Remove "
            f"{'one' if free.sum() > 1 else 'it'} from fit, or measure more."
        )
    if (vague := vague & ~free).any():
        warnings.append(
            f"The data can't determine {listed(vague)} to within its own size. Measure more, or "
            "fit fewer unknowns."
        )
    if names and not noise_known:
        warnings.append(
            "No measurement is left over to show the noise, so there are no standard errors. State "
            "uncertainties, or measure more."
        )
    return warnings


def exceeds_uncertainties(chi_square: float, freedom: int) -> bool:
    return chi_square > 1.5 * max(freedom, 1) and chi_square_tail(freedom, chi_square) < UNLIKELY


def about_residuals(measurements: Measurements, residuals: Array, freedom: int) -> list[str]:
    squares = float(residuals @ residuals)
    if measurements.stated:
        if exceeds_uncertainties(squares, freedom):
            return [
                f"The fit is far worse than the stated uncertainties allow: χ² is {squares:.4g} "
                f"for {freedom} degrees of freedom, so the standard errors are too small. {ADVICE}"
            ]
    elif squares > 0.5 * measurements.total_squares:
        return [f"The fit is poor: it explains under half of the data's variance. {ADVICE}"]
    elif measurements.serial_correlation(residuals) > 3.5:
        return [
            "The residuals follow a pattern, unlike noise, so the standard errors are too small. "
            + ADVICE
        ]
    return []


def about_sampling(
    measurements: Measurements, problem: Problem, trajectory: Trajectory, few: bool
) -> list[str]:
    """Warn of aliasing, if the model oscillates faster than it was measured.

    Uneven times rule aliases out, unless the measurements are `few` for their noise.
    """
    times = np.unique(measurements.times)
    if len(times) < 2:
        return []
    gaps = np.diff(times) / np.diff(times).min()
    if not (few or (gaps.max() < 100 and np.abs(gaps - gaps.round()).max() < 0.05)):
        return []
    t = np.linspace(times[0], times[-1], 2000 + 7 * len(times))
    curves = measurements.curves(problem.dynamics, t, trajectory(t))
    # Count swings through the middle that have at least a tenth of the full range.
    middle, band = np.median(curves, axis=1)[:, None], 0.05 * np.ptp(curves, axis=1)[:, None]
    sides = np.sign(curves - middle) * (np.abs(curves - middle) > band)
    swings = min(np.count_nonzero(np.diff(side[side != 0])) for side in sides)
    if swings < max(len(times), 3):
        return []
    return [
        f"The solution oscillates about {swings // 2} times, but is measured at only {len(times)} "
        "times, so another frequency may fit as well. Measure at least twice in a period."
    ]


def about_rival(names: Sequence[str], values: Array | None) -> list[str]:
    if values is None:
        return []
    listed = ", ".join(f"{name} = {value:.5g}" for name, value in zip(names, values, strict=True))
    return [f"Another minimum fits about as well: {listed}. Measure more, to tell them apart."]
