"""What a fit has shown: whether it succeeded, χ², the covariance, and what to warn of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp.analysis.result import Result
from neural_ivp.fitting import diagnostics
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.variation import Variation

_INVISIBLE = 1e-8  # a relative effect on the measurements that is lost in the Jacobian's own error
_MOST_LISTED = 6  # columns whose RMS residual is printed


@dataclass(frozen=True)
class Conclusion:
    """The verdict on a problem's measurements. Numbers are absent if the solution fell short.

    Attributes:
        failure: Why the fit is not converged, however well its equations are solved.
        notes: Which column became what, and what was left out.
        chi_square: The sum of the squared residuals, each over its uncertainty if it has one.
        covariance: Of the fitted values; None for one that the data doesn't determine.
    """

    measurements: Measurements
    fitted: dict[str, float]
    notes: tuple[str, ...]
    failure: str | None = None
    warnings: tuple[str, ...] = ()
    chi_square: float | None = None
    degrees_of_freedom: int | None = None
    residual_rms: dict[str, float] = field(default_factory=dict)
    covariance: dict[str, dict[str, float | None]] = field(default_factory=dict)

    @property
    def standard_errors(self) -> dict[str, float | None]:
        variances = {name: self.covariance.get(name, {}).get(name) for name in self.fitted}
        return {name: v if v is None else math.sqrt(v) for name, v in variances.items()}

    @property
    def statistics(self) -> dict[str, str]:
        """Labelled lines for a summary."""
        if self.chi_square is None:
            return {}
        rms = [f"{name}: {value:.3g}" for name, value in self.residual_rms.items()]
        return {
            "χ²" if self.measurements.stated else "Sum of squares": (
                f"{self.chi_square:.4g} for {self.degrees_of_freedom} degrees of freedom"
            ),
            "RMS residual": ", ".join(rms[:_MOST_LISTED] + ["…"] * (len(rms) > _MOST_LISTED)),
        }

    def amend(self, result: Result) -> Result:
        """Add the fit to the verdict on the equations. A failure and the warnings come first."""
        sentences = [self.failure, *self._marked_warnings(), result.message, self._marked_notes()]
        if self.failure and result.status == "converged":
            result = replace(result, status="not_converged", cause="fit")
        return replace(
            result,
            message=" ".join(filter(None, sentences)),
            fitted=self.fitted or None,
            standard_errors=self.standard_errors or None,
            chi_square=self.chi_square,
            covariance=self.covariance or None,
            residual_rms=self.residual_rms or None,
        )

    def without_remarks(self, message: str) -> str:
        """An amended message, for a report that shows the warnings and notes apart from it."""
        for remark in (*self._marked_warnings(), self._marked_notes()):
            message = message.replace(remark, "")
        return " ".join(message.split())

    def _marked_warnings(self) -> list[str]:
        return [f"Warning: {warning[0].lower()}{warning[1:]}" for warning in self.warnings]

    def _marked_notes(self) -> str:
        return f"Data: {' '.join(self.notes)}"


@np.errstate(all="ignore")
def conclude(
    guessed: Problem,
    problem: Problem,
    trajectory: Trajectory,
    tolerance: float,
    search_warnings: Sequence[str] = (),
) -> Conclusion:
    """Judge the values in `problem` by one more Gauss–Newton step, whatever found them."""
    assert problem.data is not None
    measurements, variation = Measurements(problem), Variation(problem, problem.unknowns)
    names = [quantity.name for quantity in problem.unknowns]
    fitted = dict(zip(names, variation.values.tolist(), strict=True))
    conclusion = Conclusion(measurements, fitted, tuple(problem.data.describe()))
    try:
        residuals, jacobian = _linearise(measurements, variation, trajectory)
    except InputError as error:
        if names:
            return replace(conclusion, failure=f"The fit can't be judged: {error}")
        return replace(conclusion, warnings=(f"The data can't be compared: {error}",))

    scales = np.maximum(np.abs(variation.values), Variation(guessed, guessed.unknowns).scales)
    size = math.sqrt(len(measurements)) * measurements.size
    left, inverse, free = _invert(jacobian * scales, size)
    squares, freedom = float(residuals @ residuals), len(measurements) - left.shape[1]
    variances, uneven = _variances(measurements, residuals, left)
    covariance = np.outer(scales, scales) * ((inverse * variances) @ inverse.T)
    vague = np.diag(covariance) > scales**2
    known = np.outer(~free, ~free) & np.isfinite(covariance)
    exact = squares <= max((tolerance * size) ** 2, 1e-12 * measurements.total_squares)

    warnings = diagnostics.about_unknowns(names, free, vague, freedom > 0 or measurements.stated)
    if measurements.stated or not exact:
        warnings += diagnostics.about_residuals(measurements, residuals, freedom)
    if uneven:
        warnings.append("The columns scatter unequally. State uncertainties, to weigh them.")
    failure = None
    if names:
        few = not exact and freedom < 8 * len(names)
        warnings += [*search_warnings] or diagnostics.about_sampling(
            measurements, problem, trajectory, few
        )
        failure = _unsettled(residuals, left, freedom, tolerance * size)
        if not (failure or exact):
            failure = _worse_than_constant(measurements, squares, freedom)
    unweighted = residuals / measurements.weights
    rms = measurements.rms_by_column(unweighted).tolist()
    return replace(
        conclusion,
        failure=failure,
        warnings=tuple(warnings),
        chi_square=squares if measurements.stated else float(unweighted @ unweighted),
        degrees_of_freedom=freedom,
        residual_rms=dict(zip(measurements.names, rms, strict=True)),
        covariance={
            name: {other: c if k else None for other, c, k in zip(names, row, ok, strict=True)}
            for name, row, ok in zip(names, covariance.tolist(), known, strict=True)
        },
    )


def _linearise(
    measurements: Measurements, variation: Variation, trajectory: Trajectory
) -> tuple[Array, Array]:
    """The weighted residuals and their Jacobian. Raises `InputError` if they have no values."""
    if not measurements.lie_within(trajectory, len(measurements)):
        if trajectory.stopped_by is not None:
            event = variation.problem.events[trajectory.stopped_by].name
            raise InputError(
                f"the event {event} ends the run before the last measurement. "
                "Remove it, or end time before it so as to leave the later rows out."
            )
        raise InputError("the solution doesn't reach all the measurements. Try other guesses.")
    residuals, jacobian = measurements.linearise(variation, trajectory, len(measurements), True)
    if not (np.isfinite(jacobian).all() and np.isfinite(residuals @ residuals)):
        raise InputError("the model is not finite at all the measurements. Try other guesses.")
    return residuals, jacobian


def _unsettled(residuals: Array, left: Array, freedom: int, negligible: float) -> str | None:
    """Measure the step that remains by how far it would move the model at the measurements."""
    remaining = float(np.linalg.norm(residuals @ left))
    if remaining <= max(negligible, 0.02 * math.sqrt(residuals @ residuals / max(freedom, 1))):
        return None
    return (
        "The fit has not settled: its values are not yet a minimum of the sum of squares. Try "
        "more epochs, or better guesses."
    )


def _worse_than_constant(measurements: Measurements, squares: float, freedom: int) -> str | None:
    """A fit within the stated uncertainties passes even so: its data is nearly constant."""
    if squares <= (1 + 1e-6) * measurements.total_squares:
        return None
    if measurements.stated and not diagnostics.exceeds_uncertainties(squares, freedom):
        return None
    return (
        f"The fit is worse than a constant: its sum of squares is "
        f"{squares / measurements.total_squares:.3g} times that of the data about its mean. "
        + diagnostics.ADVICE
    )


def _invert(jacobian: Array, size: float) -> tuple[Array, Array, NDArray[np.bool_]]:
    """A basis of the Jacobian's range, its pseudo-inverse, and which unknowns it leaves free."""
    # The columns are normalised first, since in chaos one can outweigh another by any factor.
    effects = np.linalg.norm(jacobian, axis=0)
    effects = np.where(effects > _INVISIBLE * size, effects, np.inf)
    left, sizes, right = np.linalg.svd(jacobian / effects, full_matrices=False)
    seen = sizes > _INVISIBLE * 10
    inverse = (right[seen].T / sizes[seen]) @ left[:, seen].T / effects[:, None]
    return left[:, seen], inverse, (right[seen] ** 2).sum(axis=0) < 1 - 1e-8


def _variances(measurements: Measurements, residuals: Array, left: Array) -> tuple[Array, bool]:
    """Each weighted value's variance, and whether it had to be estimated column by column."""
    if measurements.stated:
        return np.ones(len(measurements)), False
    freedom = measurements.by_column(1 - (left**2).sum(axis=1))
    squares = measurements.by_column(residuals**2)
    pooled = squares.sum() / freedom.sum() if freedom.sum() > 0.5 else math.nan
    if len(freedom) > 1 and freedom.min() > 2 and pooled > (1e-7 * measurements.size) ** 2:
        bartlett = float(freedom @ np.log(pooled * freedom / squares))
        if diagnostics.chi_square_tail(len(freedom) - 1, bartlett) < diagnostics.UNLIKELY:
            return (squares / freedom)[measurements.column], True
    return np.full(len(measurements), pooled), False
