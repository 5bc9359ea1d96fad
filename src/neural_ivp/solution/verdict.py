"""Decide whether a run converged, how far it can be trusted, and if it missed, why."""

import math

import numpy as np

from neural_ivp._causes import Miss
from neural_ivp.analysis.comparison import Comparison
from neural_ivp.analysis.estimate import Estimate
from neural_ivp.analysis.result import Result
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem
from neural_ivp.solvers.endpoints.newton import PathOutcome
from neural_ivp.solvers.stepper import Outcome


def give_verdict(
    problem: Problem,
    settings: Settings,
    outcome: Outcome,
    estimate: Estimate,
    comparison: Comparison | None,
    seconds: float,
) -> Result:
    """`converged` needs the whole interval, the estimate's bound, and the reference if any."""
    tolerance = settings.tolerance
    morse_index = outcome.morse_index if isinstance(outcome, PathOutcome) else None
    found = not isinstance(outcome, PathOutcome) or morse_index is not None
    complete = found and outcome.trajectory.time == problem.time
    estimated = complete and estimate.bound <= tolerance
    converged = estimated and (comparison is None or comparison.passed)
    valid_from, valid_until = estimate.valid
    if comparison is not None:
        valid_from = max(valid_from, comparison.valid[0])
        valid_until = min(valid_until, comparison.valid[1])
    cause = None
    if not found:
        valid_from = valid_until = problem.initial_time
        assert outcome.miss is not None
        cause, message = outcome.miss
    elif converged:
        message = f"The error is within the tolerance {tolerance:g} on the whole interval."
    else:
        trusted = f"only from t = {_span(valid_from, valid_until)}"
        miss = None if estimated else outcome.miss or _cause(problem, settings, outcome, estimate)
        cause = miss.cause if miss else "reference"
        sentences = [
            f"The error is within the tolerance {tolerance:g} "
            f"{trusted if valid_until > valid_from else 'on no part of the interval'}.",
            miss and miss.message,
            comparison and _about_reference(comparison, outcome, estimated),
        ]
        message = " ".join(sentence for sentence in sentences if sentence)
    if converged and morse_index is not None:
        message += _about_path(problem, outcome, morse_index)
    return Result(
        status="converged" if converged else "not_converged",
        message=message,
        tolerance=tolerance,
        error_estimate=estimate.error,
        reference_error=None if comparison is None else comparison.error,
        valid_from=valid_from,
        valid_until=valid_until,
        cost=outcome.cost,
        action=outcome.action,
        epochs=outcome.epochs,
        windows=outcome.windows,
        seconds=seconds,
        morse_index=morse_index,
        cause=cause,
    )


def _cause(problem: Problem, settings: Settings, outcome: Outcome, estimate: Estimate) -> Miss:
    """Why the error is too large, where the optimiser itself saw nothing wrong."""
    tolerance, name = settings.tolerance, settings.optimiser.name
    if estimate.undefined_at is not None:
        return Miss(
            "undefined",
            (
                f"The force is undefined on the networks' path near t = {estimate.undefined_at:.8g}. "
                "Check the domain of its formulas there."
            ),
        )
    if settings.cost.name == "action":
        return Miss(
            "no_path",
            "The action has no minimum at the true path when the end is free. Use cost=residual.",
        )
    if name == "gauss_newton":
        if _time_is_coarse(outcome, estimate, tolerance):
            return Miss(
                "time_rounding",
                (
                    "Float64 rounds t itself too coarsely, beside how fast the solution changes there. "
                    "Measure time from nearer that moment, or ask for a larger tolerance."
                ),
            )
        if estimate.rounding > 1e-11:
            return Miss(
                "chaos",
                (
                    "Chaos, or an instability, has used up the digits of float64: the trajectory "
                    "magnifies rounding errors past the tolerance. Shorten the interval, or ask for a "
                    "larger tolerance."
                ),
            )
        if tolerance < 1e3 * estimate.rounding or tolerance < 1e-13:
            return Miss(
                "rounding",
                "Rounding in float64 allows no more on this problem. Ask for a larger tolerance.",
            )
        return Miss(
            "unresolved",
            "Stricter windows didn't help. Try a wider network, or a larger tolerance.",
        )
    remedy = "optimiser=gauss_newton, which solves it window by window"
    if _collapsed(problem, estimate):
        start = "" if settings.init == "spread" else "init=spread, "
        return Miss(
            "collapsed",
            (
                "Training collapsed: a network has come to rest, where the cost is small but the "
                f"answer is wrong. Try {start}more epochs, a shorter interval, or {remedy}."
            ),
        )
    return Miss(
        "epochs", f"Training ended before the error was small enough. Try more epochs, or {remedy}."
    )


def _span(start: float, end: float) -> str:
    """Two times, with enough digits to tell them apart."""
    offset = max(abs(start), abs(end)) / (end - start) if end > start else 1.0
    digits = min(8 + int(math.log10(max(offset, 1.0))), 17)
    return f"{start:.{digits}g} to {end:.{digits}g}"


def _time_is_coarse(outcome: Outcome, estimate: Estimate, tolerance: float) -> bool:
    """Whether one bit of t matters in the window where the solution stops being valid."""
    edges, t = outcome.trajectory.edges, estimate.valid[1]
    length = np.diff(edges)[np.searchsorted(edges[1:-1], t, side="right")]
    return bool(math.ulp(t) / length > max(0.01 * tolerance, 1e-13))


def _collapsed(problem: Problem, estimate: Estimate) -> bool:
    """Whether, far from the initial time, the networks move much less than the solution does."""
    distance = np.abs(estimate.times - problem.initial_time)
    late = distance > distance.max() / 2
    with np.errstate(invalid="ignore"):
        moved, due = (np.ptp(q[:, late], axis=1) for q in (estimate.positions, estimate.corrected))
    return estimate.error > 0.3 and bool((moved < 0.2 * due).any())


def _about_reference(comparison: Comparison, outcome: Outcome, estimated: bool) -> str | None:
    method, reliable = comparison.reference.method, comparison.reliable
    if reliable is not None and reliable != outcome.trajectory.time:
        sentence = (
            f"The reference, {method}, is itself exhausted outside t = {_span(*reliable)}: "
            "there it disagrees with a finer run of its own."
        )
        return sentence + (" With reference=none the estimate alone decides." if estimated else "")
    if estimated:
        return (
            f"The estimate passes, but the reference, {method}, differs by {comparison.error:.1e}."
        )
    return None


def _about_path(problem: Problem, outcome: Outcome, morse_index: int) -> str:
    velocities = outcome.trajectory(np.array([problem.initial_time]))[1, :, 0]
    pairs = zip(problem.coordinates, velocities, strict=True)
    kind = f"a saddle of the action, of Morse index {morse_index}"
    return (
        f" The initial velocity is {', '.join(f'{name}_dot = {v:.7g}' for name, v in pairs)}."
        f" The path is {kind if morse_index else 'a minimum of the action'}."
    )
