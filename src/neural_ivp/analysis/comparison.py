"""Measure a trajectory's error against a classical integrator."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.analysis.accuracy import (
    coordinate_sizes,
    relative_error,
    starts_at_zero,
    valid_times,
)
from neural_ivp.analysis.estimate import Estimate
from neural_ivp.analysis.path import Path
from neural_ivp.analysis.reference import Reference, rk4, two_point
from neural_ivp.analysis.survey import Survey
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem

_MOST_RK4_STEPS = 2**16
_SAMPLES, _MOST_SAMPLES = 2048, 2**15  # in all, unless that leaves too few or too many a window
_UNSTOPPED = 32  # windows that are compared of a run whose stop never came, and so has missed
_ZERO = 1e-13  # of what drives a coordinate: the reference can't tell less from zero
_ROUGH_ZERO = 1e-9  # and its noise at the edge of stability, allowed where the estimate finds rest


@dataclass(frozen=True)
class Comparison:
    reference: Reference
    error: float  # over the times that the reference reached
    valid: tuple[float, float]
    passed: bool
    # Where the reference is itself within tolerance. None if there was no cause to doubt it.
    reliable: tuple[float, float] | None


@np.errstate(all="ignore")
def compare(
    problem: Problem, trajectory: Trajectory, estimate: Estimate, kind: str, tolerance: float
) -> Comparison:
    """`kind` is `auto` or `rk4`. A reference that disagrees is checked against a finer one.

    The estimate only says when that is worth doing. If its bound is local, the reference covers
    the times that are globally valid, and must agree as far as it can be relied on itself.
    """
    time = estimate.valid if estimate.local else None
    if trajectory.miss and trajectory.miss.cause == "no_stop":
        edges, (low, high) = trajectory.edges, time or trajectory.time
        last = int(np.searchsorted(edges, problem.initial_time)) + _UNSTOPPED
        time = low, min(high, float(edges[min(last, len(edges) - 1)]))
    contest = _Contest(problem, trajectory, tolerance, time)
    # A difference above this is more than the estimate explains, so the reference is in doubt.
    expected = min(tolerance, max(10 * estimate.bound, 0.01 * tolerance))
    comparisons: list[Comparison] = []
    previous: Array | None = None
    for reference in contest.references(kind):
        true, errors = contest.measure(reference)
        sizes, floors = coordinate_sizes(problem, true), contest.floors(true, estimate)
        reached = counted = np.isfinite(true).all(axis=0)
        reliable, exact = None, False
        if previous is not None:
            # Halving RK4's step leaves a sixteenth of its error; a tenth allows a margin.
            own = (true - previous) * (0.1 if kind == "rk4" else 1.0)
            agreed = contest.valid(own, sizes, floors)
            reliable = None if agreed == contest.time else contest.absolute(agreed)
            exact = relative_error(own, sizes, floors) <= 0.03 * tolerance
            if estimate.local:
                low, high = contest.valid(30 * own, sizes, floors)
                counted = reached & (low <= contest.times) & (contest.times <= high)
        error = math.inf
        if counted.any():
            error = relative_error(errors[:, counted], sizes[:, counted], floors[:, counted])
        passed = error <= tolerance and bool(reached.all())
        valid = contest.absolute(contest.valid(errors, sizes, floors))
        reference = replace(reference, origin=trajectory.origin)
        comparisons.append(Comparison(reference, error, valid, passed, reliable))
        if exact or (kind == "auto" and passed and error <= expected):
            break
        previous = true
    # Independent methods don't agree by chance, so the closest one is the best witness.
    agreeing = [comparison for comparison in comparisons if comparison.passed and kind == "auto"]
    return min(agreeing, key=lambda comparison: comparison.error, default=comparisons[-1])


class _Contest:
    """The networks' positions at the times of comparison, which are measured from the origin."""

    def __init__(
        self,
        problem: Problem,
        trajectory: Trajectory,
        tolerance: float,
        time: tuple[float, float] | None,
    ) -> None:
        self.path, self.tolerance = Path.of(problem, trajectory), tolerance
        self.problem, self.trajectory = self.path.problem, trajectory.since_origin()
        self.origin, self.solved = trajectory.origin, trajectory.time
        edges, (low, high) = self.trajectory.edges, self.trajectory.time
        self.span = high - low
        if time is not None:
            low, high = np.clip(np.subtract(time, self.origin), low, high).tolist()
        self.time = low, high
        windows = len(edges) - 1
        count = max(_SAMPLES // windows, min(16, _MOST_SAMPLES // windows), 3)
        fractions = np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2
        times = (edges[:-1, None] + np.outer(np.diff(edges), fractions)).ravel()
        self.times = np.union1d(times[(low < times) & (times < high)], self.time)
        self.positions = self.trajectory.positions(self.times)[: problem.visible]
        self.survey = Survey.of(self.path)

    def references(self, kind: str) -> Iterator[Reference]:
        problem = self.problem
        if problem.boundary.free:
            yield two_point(problem, self.trajectory, 1e-8)
            yield two_point(problem, self.trajectory, 1e-10)
            return
        if kind == "rk4":
            for doublings in range(8, _MOST_RK4_STEPS.bit_length()):
                yield rk4(problem, 2**doublings, self.time)
            return
        from neural_ivp.analysis.integration import MOST_DENSE, SPENT, adaptive  # slow to load

        methods = [("DOP853", 1e-13), ("DOP853", 2.3e-14)]  # the least that SciPy takes
        if self.survey.stiff and len(problem.initial) > MOST_DENSE:
            methods = [("Radau", max(1e-11, min(self.tolerance / 30, 1e-6))), ("Radau", 1e-12)]
        elif self.survey.stiff:
            methods = [("LSODA", 1e-13), ("Radau", 1e-12)]  # LSODA is the quicker, but the rougher
        time = self.time
        if (
            self.trajectory.stopped_by is not None
        ):  # the reference's own stop may come a little later
            start, slack = problem.initial_time, 2 * self.tolerance * self.span
            beyond = (end + slack * np.sign(end - start) for end in time)
            time = tuple(np.clip([*beyond], *problem.time).tolist())
        yield (first := adaptive(problem, self.survey, time, *methods[0]))
        if first.failure != SPENT:
            yield adaptive(problem, self.survey, time, *methods[1])
        elif methods[0][0] == "LSODA":  # it has kept to its explicit steps
            yield adaptive(problem, self.survey, time, "BDF", 1e-12)

    def measure(self, reference: Reference) -> tuple[Array, Array]:
        """The reference's positions, and the networks' errors, with the times of jumps aligned."""
        true = reference.since_origin(self.times)[: len(self.positions)]
        true[np.isinf(true)] = np.nan
        aligned, astray = self._align(reference)
        true[:, aligned] = self.positions[:, aligned]
        return true, np.where(astray, np.inf, self.positions - true)

    def _align(self, reference: Reference) -> tuple[Mask, Mask]:
        """The times between a jump and its partner, and those beyond a jump that has none."""
        events, edges, times = self.problem.events, self.trajectory.edges, self.times
        ours = [
            edges[mark.place]
            for mark in self.trajectory.marks
            if any(events[index].resets or events[index].stop for index in mark.events)
        ]
        start, slack = self.problem.initial_time, self.tolerance * self.span
        aligned, astray = np.zeros((2, len(times)), bool)
        for mine, other in ((ours, reference.jumps), (reference.jumps, ours)):
            partners = np.sort([-np.inf, *other, np.inf])
            for t in mine:
                near = partners[np.searchsorted(partners, t) + np.array([-1, 0])]
                partner = near[np.abs(near - t).argmin()]
                if abs(partner - t) <= slack:
                    first = np.searchsorted(times, min(t, partner), side="left")
                    aligned[first : np.searchsorted(times, max(t, partner), side="right")] = True
                elif self.time[0] + slack < t < self.time[1] - slack or (
                    mine is ours and self.trajectory.stopped_by is not None and t != start
                ):
                    astray |= (times - t) * (t - start) >= 0
        return aligned, astray

    def floors(self, true: Array, estimate: Estimate) -> Array:
        """What to measure against where the formulas, or the reference itself, show a zero."""
        visible, start = len(true), self.problem.initial_time
        drives = self.survey.sizes[:visible].max(axis=1, keepdims=True)
        zero = np.where(estimate.resting.all(axis=1, keepdims=True), _ROUGH_ZERO, _ZERO)
        faint = (np.abs(true) <= zero * drives) & starts_at_zero(self.problem, self.path.initial)
        for side in (np.flatnonzero(self.times < start)[::-1], np.flatnonzero(self.times >= start)):
            faint[:, side] = np.logical_and.accumulate(faint[:, side], axis=1)
        floors = np.where(faint, drives, 0.0)
        return np.where(self.path.resting[:visible], 1.0, floors)

    def valid(self, errors: Array, sizes: Array, floors: Array) -> tuple[float, float]:
        start = self.problem.initial_time
        return valid_times(self.times, start, errors, sizes, self.tolerance, floors)

    def absolute(self, times: tuple[float, float]) -> tuple[float, float]:
        ends = dict(zip(self.trajectory.time, self.solved, strict=True))
        low, high = (ends.get(t, t + self.origin) for t in times)
        return low, high
