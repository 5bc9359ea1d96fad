"""What a fit has shown: whether it settled, its standard errors, and what to warn of."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from neural_ivp._arrays import Array
from neural_ivp.analysis.result import Result
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.fitting.trial import linearise
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.variation import Variation

_INVISIBLE = 1e-8  # a relative effect on the measurements that is lost in the Jacobian's own error
_UNLIKELY = 1e-3  # the probability below which chance is no explanation


@dataclass(frozen=True)
class Conclusion:
    """The first of `sentences` says why, if the fit has not `settled`."""

    measurements: Measurements
    fitted: dict[str, float]
    standard_errors: dict[str, float | None]
    settled: bool
    sentences: list[str]

    def amend(self, result: Result) -> Result:
        """A fit that hasn't settled is not converged, however well its equations are solved."""
        lead = 0 if self.settled else 1  # the cause of a miss comes first
        sentences = [*self.sentences[:lead], result.message, *self.sentences[lead:]]
        return replace(
            result,
            status=result.status if self.settled else "not_converged",
            message=" ".join(sentences),
            fitted=self.fitted or None,
            standard_errors=self.standard_errors or None,
        )


@np.errstate(all="ignore")
def conclude(
    guessed: Problem, problem: Problem, trajectory: Trajectory, tolerance: float
) -> Conclusion:
    """Judge the values in `problem` by one more Gauss–Newton step, whatever found them."""
    assert problem.data is not None
    measurements = Measurements(problem.data, problem.initial_time)
    variation = Variation(problem, problem.unknowns)
    names = [quantity.name for quantity in problem.unknowns]
    fitted = dict(zip(names, variation.values.tolist(), strict=True))
    notes = [f"Data: {note}" for note in problem.data.notes]
    low, high = trajectory.time
    reached = low <= measurements.times.min() and measurements.times.max() <= high
    if reached:
        residuals, jacobian = linearise(
            variation, trajectory, measurements, len(measurements), True
        )
    if not (reached and np.isfinite(jacobian).all() and np.isfinite(residuals @ residuals)):
        failure = (
            "The solution doesn't reach all the data, so nothing is fitted. Try other guesses."
        )
        sentences = [failure] * bool(names) + notes
        return Conclusion(measurements, fitted, dict.fromkeys(names), not names, sentences)

    scales = np.maximum(np.abs(variation.values), Variation(guessed, guessed.unknowns).scales)
    size = math.sqrt(len(measurements)) * measurements.size
    left, inverse, free = _invert(jacobian * scales, size)
    spare = len(measurements) - left.shape[1]
    variances, uneven = _variances(measurements, residuals, left)
    errors = scales * np.sqrt(inverse**2 @ variances)
    # The step that remains, by how far it would move the model at the measurements.
    remaining = float(np.linalg.norm(residuals @ left))
    noise = math.sqrt(residuals @ residuals / max(spare, 1))
    settled = remaining <= max(tolerance * size, 0.02 * noise)

    warnings = _about_unknowns(names, free, errors > scales, spare > 0 or measurements.stated)
    warnings += _about_residuals(measurements, residuals, spare, tolerance * size)
    if uneven:
        warnings.append("the columns scatter unequally. State uncertainties, to weigh them.")
    sentences = [f"Warning: {warning}" for warning in warnings] + notes
    if not settled:
        sentences.insert(
            0,
            "The fit has not settled: its values are not yet a minimum of the sum of squares. "
            "Try more epochs, or better guesses.",
        )
    known = ~free & np.isfinite(errors)
    standard_errors = {
        n: e if k else None for n, e, k in zip(names, errors.tolist(), known, strict=True)
    }
    return Conclusion(measurements, fitted, standard_errors, settled, sentences)


def _invert(jacobian: Array, size: float) -> tuple[Array, Array, np.ndarray]:
    """A basis of the Jacobian's range, its pseudo-inverse, and which unknowns it leaves free."""
    # Each unknown's own effect is the measure: in chaos one can outweigh another by any factor.
    effects = np.linalg.norm(jacobian, axis=0)
    effects = np.where(effects > _INVISIBLE * size, effects, np.inf)
    left, sizes, right = np.linalg.svd(jacobian / effects, full_matrices=False)
    seen = sizes > _INVISIBLE * 10
    inverse = (right[seen].T / sizes[seen]) @ left[:, seen].T / effects[:, None]
    return left[:, seen], inverse, (right[seen] ** 2).sum(axis=0) < 1 - 1e-8


def _variances(measurements: Measurements, residuals: Array, left: Array) -> tuple[Array, bool]:
    """Each weighted reading's variance, and whether it had to be estimated column by column."""
    if measurements.stated:
        return np.ones(len(measurements)), False
    spare = measurements.by_column(1 - (left**2).sum(axis=1))
    squares = measurements.by_column(residuals**2)
    pooled = squares.sum() / spare.sum() if spare.sum() > 0.5 else math.nan
    if len(spare) > 1 and spare.min() > 2 and pooled > (1e-7 * measurements.size) ** 2:
        bartlett = spare @ np.log(pooled * spare / squares)
        if chdtrc(len(spare) - 1, bartlett) < _UNLIKELY:
            return (squares / spare)[measurements.column], True
    return np.full(len(measurements), pooled), False


def _about_unknowns(
    names: list[str], free: np.ndarray, vague: np.ndarray, noise_known: bool
) -> list[str]:
    def listed(which: np.ndarray) -> str:
        return ", ".join(name for name, chosen in zip(names, which, strict=True) if chosen)

    warnings = []
    if free.any():
        warnings.append(
            f"the data can't determine {listed(free)}: other values fit just as well. Remove "
            f"{'one' if free.sum() > 1 else 'it'} from fit, or measure more."
        )
    if (vague := vague & ~free).any():
        warnings.append(
            f"the data can't determine {listed(vague)} to within its own size. Measure more, or "
            "fit fewer unknowns."
        )
    if names and not noise_known:
        warnings.append(
            "no reading is left over to show the noise, so there are no standard errors. State "
            "uncertainties, or measure more."
        )
    return warnings


def _about_residuals(
    measurements: Measurements, residuals: Array, spare: int, exact: float
) -> list[str]:
    """`exact` is the length of residuals that the solution's own error would explain."""
    sum_of_squares, advice = (
        float(residuals @ residuals),
        "Check the model, the guesses and the units.",
    )
    if measurements.stated:
        ratio = sum_of_squares / max(spare, 1)
        if ratio > 1.5 and chdtrc(max(spare, 1), sum_of_squares) < _UNLIKELY:
            return [
                f"the fit is far worse than the stated uncertainties allow: χ² is "
                f"{sum_of_squares:.4g} for {spare} degrees of freedom, so the standard errors are "
                f"too small. {advice}"
            ]
    elif sum_of_squares > max(exact**2, 1e-12 * len(measurements) * measurements.spread**2):
        if sum_of_squares > 0.5 * len(measurements) * measurements.spread**2:
            return [f"the fit is poor: it explains under half of the data's variance. {advice}"]
        if measurements.serial_correlation(residuals) > 3.5:
            return [
                "the residuals follow a pattern, unlike noise, so the standard errors are too "
                f"small. {advice}"
            ]
    return []
