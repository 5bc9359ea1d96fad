"""Decide whether a run converged, how far it can be trusted, and if it missed, why."""

import math
from dataclasses import replace

import numpy as np

from neural_ivp._causes import Miss
from neural_ivp.analysis.comparison import Comparison
from neural_ivp.analysis.diagnosis import diagnose, faded, obstacle, short_of_singularity
from neural_ivp.analysis.estimate import Estimate
from neural_ivp.analysis.result import Result
from neural_ivp.config.settings import Settings
from neural_ivp.expressions.syntax import dotted
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.solvers.stepper import Outcome, PathOutcome

_OF_THE_PATH = ("blow_up", "singular", "undefined")  # which a path that has gone astray may meet


def give_verdict(
    problem: Problem,
    settings: Settings,
    outcome: Outcome,
    estimate: Estimate,
    comparison: Comparison | None,
    seconds: float,
) -> Result:
    """`converged` needs the whole interval, the estimate's bound, and the reference if any."""
    tolerance, trajectory = settings.tolerance, outcome.trajectory
    morse_index = outcome.morse_index if isinstance(outcome, PathOutcome) else None
    found = not isinstance(outcome, PathOutcome) or morse_index is not None
    stopped = trajectory.stopped_by is not None and trajectory.miss is None
    complete = found and (trajectory.time == problem.time or stopped)
    estimated = complete and estimate.bound <= tolerance
    converged = estimated and (comparison is None or comparison.passed)
    valid = estimate.valid
    if trajectory.miss and trajectory.miss.cause in _OF_THE_PATH:
        valid = short_of_singularity(problem, estimate)
    if comparison is not None:
        valid = replace(estimate, valid=valid).valid_within(comparison.valid, problem, tolerance)
    stopped_by = (
        None if trajectory.stopped_by is None else problem.events[trajectory.stopped_by].name
    )
    cause = None
    if not found:
        assert outcome.miss is not None
        valid, (cause, message) = (problem.initial_time,) * 2, outcome.miss
    elif converged:
        sentences = [
            _within(problem, estimate, tolerance, valid, stopped_by),
            _about_faded(problem, estimate),
            None if morse_index is None else _about_path(problem, outcome, morse_index),
        ]
        message = " ".join(filter(None, sentences))
    else:
        miss = None if estimated else _cause(problem, settings, outcome, estimate)
        sentences = [
            f"The error is within the tolerance {tolerance:g} {_only(problem, valid)}.",
            miss and miss.message,
            _about_reference(problem, comparison, estimated) if comparison else None,
        ]
        cause, message = miss.cause if miss else "reference", " ".join(filter(None, sentences))
    return Result(
        status="converged" if converged else "not_converged",
        message=message,
        tolerance=tolerance,
        error_estimate=estimate.error,
        reference_error=None if comparison is None else comparison.error,
        valid_from=valid[0],
        valid_until=valid[1],
        cost=outcome.cost,
        action=outcome.action,
        epochs=outcome.epochs,
        windows=outcome.windows,
        seconds=seconds,
        morse_index=morse_index,
        cause=cause,
        stopped_by=stopped_by,
        verdict="local" if estimate.local else "global",
    )


def _cause(problem: Problem, settings: Settings, outcome: Outcome, estimate: Estimate) -> Miss:
    """The solver's own, unless the path had lost all its digits before it met that obstacle."""
    if estimate.impulse:
        return estimate.impulse
    miss, trajectory = outcome.miss or outcome.trajectory.miss, outcome.trajectory
    windowed = settings.optimiser.name == "gauss_newton"
    early = np.ptp(estimate.valid) < 0.9 * np.ptp(trajectory.time)
    if miss and not (windowed and miss.cause in _OF_THE_PATH and early and estimate.error > 0.1):
        return miss
    if windowed:
        return diagnose(problem, trajectory, estimate, settings.tolerance)
    if miss := obstacle(problem, estimate):
        return miss
    if settings.cost.name == "action":
        return Miss(
            "no_path",
            "The action has no minimum at the true path when the end is free. Use cost=residual.",
        )
    remedy = "optimiser=gauss_newton, which solves it window by window"
    if _collapsed(problem, trajectory, estimate):
        start = "" if settings.init == "spread" else "init=spread, "
        return Miss(
            "collapsed",
            "Training collapsed: a network has come to rest, where the cost is small but the "
            f"answer is wrong. Try {start}more epochs, a shorter interval, or {remedy}.",
        )
    return Miss(
        "epochs", f"Training ended before the error was small enough. Try more epochs, or {remedy}."
    )


@np.errstate(all="ignore")
def _collapsed(problem: Problem, trajectory: Trajectory, estimate: Estimate) -> bool:
    """Whether the networks end up at rest where the force is slight, though the solution moves."""
    distance = np.abs(estimate.times - problem.initial_time)
    late, visible, scales = distance > distance.max() / 2, problem.visible, problem.natural_scales
    moved, due = (np.ptp(q[:, late], axis=1) for q in (estimate.positions, estimate.corrected))
    sizes = np.maximum(np.ptp(estimate.positions, axis=1), scales.state[:visible])
    t = estimate.times[late]
    force = problem.dynamics.force(t, Layout(problem.orders).state(trajectory(t)))
    pushed = (np.abs(force).mean(axis=1) * scales.time ** np.array(problem.orders))[:visible]
    at_rest = (np.maximum(moved, pushed) < 0.2 * sizes).all()
    return estimate.error > 0.3 and bool(at_rest and (moved < 0.2 * due).any())


def _within(
    problem: Problem,
    estimate: Estimate,
    tolerance: float,
    valid: tuple[float, float],
    stopped_by: str | None,
) -> str:
    sentence = f"The error is within the tolerance {tolerance:g} on the whole interval."
    if estimate.local:
        sentence = (
            f"Each window's own error is within the tolerance {tolerance:g}, which is all that "
            f"verdict=local asks. The global error is within it {_only(problem, valid)}."
        )
    if stopped_by is not None:
        end = estimate.times[0 if problem.backwards else -1]
        sentence += f" It ends with the event '{stopped_by}' at {problem.variable} = {end:.10g}."
    return sentence


def _only(problem: Problem, valid: tuple[float, float]) -> str:
    if valid[1] > valid[0]:
        return f"only from {problem.variable} = {_span(*valid)}"
    return "on no part of the interval"


def _span(start: float, end: float) -> str:
    """Two times, with enough digits to tell them apart."""
    offset = max(abs(start), abs(end)) / (end - start) if end > start else 1.0
    digits = min(8 + int(math.log10(max(offset, 1.0))), 17)
    return f"{start:.{digits}g} to {end:.{digits}g}"


def _about_faded(problem: Problem, estimate: Estimate) -> str | None:
    if estimate.local or not (since := faded(problem, estimate)):
        return None
    places = [f"{name} beyond {problem.variable} = {t:.4g}" for name, t in since.items()]
    more = f" and of {len(places) - 3} more" if len(places) > 3 else ""
    return (
        f"The values of {', '.join(places[:3])}{more} lie below their error, and have no correct "
        "digit: the tolerance is relative to each coordinate's largest value."
    )


def _about_reference(problem: Problem, comparison: Comparison, estimated: bool) -> str | None:
    reference, reliable = comparison.reference, comparison.reliable
    alone = " With reference=none the estimate alone decides." if estimated else ""
    subject = f"The reference, {reference.method},"
    if reference.failure:
        return f"{subject} {reference.failure}, and didn't finish.{alone}"
    if reliable is not None:
        return (
            f"{subject} is itself exhausted outside {problem.variable} = {_span(*reliable)}: "
            f"there it disagrees with a finer run of its own.{alone}"
        )
    if estimated and math.isinf(comparison.error):
        return f"The estimate passes, but the reference, {reference.method}, finds other events."
    if estimated:
        return (
            f"The estimate passes, but the reference, {reference.method}, differs by "
            f"{comparison.error:.1e}."
        )
    return None


def _about_path(problem: Problem, outcome: Outcome, morse_index: int) -> str:
    velocities = outcome.trajectory(np.array([problem.initial_time]))[1, :, 0]
    pairs = zip(problem.coordinates, velocities, strict=True)
    kind = f"a saddle of the action, of Morse index {morse_index}"
    values = ", ".join(f"{dotted(name, 1)} = {v:.7g}" for name, v in pairs)
    return (
        f"The initial velocity is {values}. "
        f"The path is {kind if morse_index else 'a minimum of the action'}."
    )
