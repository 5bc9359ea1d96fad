"""Measure a trajectory's error against a classical integrator."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.analysis.accuracy import relative_error, valid_times
from neural_ivp.analysis.estimate import Estimate
from neural_ivp.analysis.reference import Reference, adaptive, is_stiff, rk4, two_point
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem

_MOST_RK4_STEPS = 2**16


@dataclass(frozen=True)
class Comparison:
    reference: Reference
    error: float  # over the times that the reference reached
    valid: tuple[float, float]
    passed: bool
    # Where the reference is itself within tolerance. None if there was no cause to doubt it.
    reliable: tuple[float, float] | None


def compare(
    problem: Problem, trajectory: Trajectory, estimate: Estimate, kind: str, tolerance: float
) -> Comparison:
    """`kind` is `auto` or `rk4`. A reference that disagrees is checked against a finer one."""
    chosen = np.union1d(np.arange(0, len(estimate.times), 2), [len(estimate.times) - 1])
    times, start = estimate.times[chosen], problem.initial_time
    positions = trajectory.positions(times)[: problem.visible]
    # A difference above this is more than the estimate explains, so the reference is in doubt.
    expected = min(tolerance, max(10 * estimate.bound, 0.01 * tolerance))
    comparisons: list[Comparison] = []
    previous: Array | None = None
    for reference in _refinements(problem, trajectory, kind):
        true = reference(times)[: problem.visible]
        true[np.isinf(true)] = np.nan
        resting = estimate.resting[:, chosen].all(axis=1, keepdims=True) | (true == 0)
        reached, errors = np.isfinite(true).all(axis=0), positions - true
        error = math.inf
        if reached.any():
            error = relative_error(errors[:, reached], true[:, reached], resting[:, reached])
        passed = error <= tolerance and bool(reached.all())
        reliable, settled = None, kind == "auto" and passed and error <= expected
        if previous is not None:
            # Halving RK4's step leaves a sixteenth of its error; a tenth allows a margin.
            own = (true - previous) * (0.1 if kind == "rk4" else 1.0)
            reliable = valid_times(times, start, own, true, tolerance, resting)
            settled |= relative_error(own, true, resting) <= 0.03 * tolerance
        valid = valid_times(times, start, errors, true, tolerance, resting)
        comparisons.append(Comparison(reference, error, valid, passed, reliable))
        if settled:
            break
        previous = true
    # Independent methods don't agree by chance, so the closest one is the best witness.
    agreeing = [comparison for comparison in comparisons if comparison.passed and kind == "auto"]
    return min(agreeing, key=lambda comparison: comparison.error, default=comparisons[-1])


def _refinements(problem: Problem, trajectory: Trajectory, kind: str) -> Iterator[Reference]:
    if problem.boundary.free:
        yield two_point(problem, trajectory, 1e-8)
        yield two_point(problem, trajectory, 1e-10)
    elif kind == "rk4":
        for doublings in range(8, _MOST_RK4_STEPS.bit_length()):
            yield rk4(problem, 2**doublings, trajectory.time)
    elif is_stiff(problem, trajectory):
        yield adaptive(problem, trajectory, "LSODA", 1e-13)  # the quicker, but the rougher
        yield adaptive(problem, trajectory, "Radau", 1e-12)
    else:
        yield adaptive(problem, trajectory, "DOP853", 1e-13)
        yield adaptive(problem, trajectory, "DOP853", 2.3e-14)  # the least that SciPy takes
