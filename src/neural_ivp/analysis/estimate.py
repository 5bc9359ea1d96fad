"""An estimate of the global error that needs no reference integrator."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp._causes import Miss
from neural_ivp.analysis.accuracy import (
    NOTHING,
    coordinate_sizes,
    ratio,
    running_error,
    starts_at_zero,
    valid_times,
)
from neural_ivp.analysis.error_equation import QUICK, THOROUGH, Care, trace_error
from neural_ivp.analysis.impulses import first_impulses
from neural_ivp.analysis.path import Path
from neural_ivp.analysis.switching import with_branches
from neural_ivp.networks.bundle import Bundle
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Dynamics, Problem

_EPSILON = float(np.finfo(np.float64).eps)
# The quick trace has few realisations, so it decides only where it passes by these factors.
_QUICK_MARGINS = 3.0, 300.0, 30.0


@dataclass(frozen=True)
class Estimate:
    """Arrays are (visible coordinates, times). Scalars are errors as docs/trust.md defines them."""

    times: Array  # increasing; a window's edge comes twice
    positions: Array  # the networks'
    corrected: Array  # the networks' plus the estimated error
    errors: Array  # absolute, with the rounding
    roundings: Array  # that part of them
    resting: Mask  # where the true value is zero, as far as float64 can tell
    floors: Array  # (visible coordinates, 1): what the error of one that rests is measured against
    error: float
    bound: float  # `error` with its own uncertainty; the verdict rests on this
    rounding: float  # the share of `error` that float64 alone causes; no stricter pass lowers it
    valid: tuple[float, float]
    undefined_at: float | None
    unresolved_at: float | None  # from here on the estimate can't vouch for anything
    late: bool  # whether it is the time of a jump that is out of tolerance
    local: bool = False  # whether `bound` and `rounding` are those of each window by itself
    impulse: Miss | None = None  # the first that the path meets and the equations leave out

    def valid_within(
        self, limits: tuple[float, float], problem: Problem, tolerance: float
    ) -> tuple[float, float]:
        """A shorter interval may have smaller values, and so be less accurate than the whole."""
        low, high = max(self.valid[0], limits[0]), min(self.valid[1], limits[1])
        own = (low <= self.times) & (self.times <= high)
        if (low, high) == self.valid or not own.any():
            return low, high
        errors = np.where(self.resting, 0.0, self.errors)[:, own]
        times, sizes = self.times[own], coordinate_sizes(problem, self.corrected[:, own])
        return valid_times(times, problem.initial_time, 2 * errors, sizes, tolerance, self.floors)


class Estimates(NamedTuple):
    """What `Estimate` has under these names, for each member."""

    error: Array
    bound: Array
    rounding: Array
    valid: Array  # (members, 2)


@np.errstate(all="ignore")
def estimate_error(
    problem: Problem, trajectory: Trajectory, tolerance: float, local: bool = False
) -> Estimate:
    """Solve the linearised error equation from the initial time to each end of `trajectory`.

    With `local`, the bound is the largest of any window's own error. All else stays global.
    """
    path = with_branches(Path.of(problem, trajectory))
    estimate = _trace(path, tolerance, local=False).estimate(trajectory.time)
    if local and not estimate.bound <= tolerance:
        own = _trace(path, tolerance, local=True)
        return replace(estimate, bound=own.bound[0], rounding=own.rounding[0], local=True)
    return estimate


@np.errstate(all="ignore")
def estimate_many(
    problem: Problem,
    dynamics: Dynamics,
    initial: Array,
    bundle: Bundle,
    tolerance: float,
    local: bool = False,
) -> Estimates:
    """The same for a block of members. `dynamics` and `initial` are from `problem.members`."""
    path = Path.of_many(problem, dynamics, initial, bundle)
    estimates = _of_members(path, tolerance, local=False)
    if local and len(missed := np.flatnonzero(~(estimates.bound <= tolerance))):
        own = _of_members(path.of_members(missed), tolerance, local=True)
        estimates.bound[missed], estimates.rounding[missed] = (
            own.bound[missed],
            own.rounding[missed],
        )
    return estimates


def _of_members(path: Path, tolerance: float, local: bool) -> Estimates:
    """The results are indexed by member, and are NaN for one that `path` leaves out."""
    count = path.initial.shape[1]
    error, bound, rounding = np.full((3, count), np.nan)
    estimates = Estimates(error, bound, rounding, np.full((count, 2), np.nan))
    for care in (QUICK, THOROUGH):
        judged = _Judged(path, tolerance, care, local)
        own = judged.members
        estimates.error[own], estimates.bound[own] = judged.error, judged.bound
        estimates.rounding[own] = judged.rounding
        settled = judged.decisive | care.thorough
        estimates.valid[own[settled]] = judged.valid(settled) + path.bundle.origin
        if settled.all():
            break
        path = path.of_members(own[~settled])
    return estimates


def _trace(path: Path, tolerance: float, local: bool) -> "_Judged":
    if not path.whole and (quick := _Judged(path, tolerance, QUICK, local)).decisive[0]:
        return quick
    return _Judged(path, tolerance, THOROUGH, local)


class _Judged:
    """A path's trace, measured against the solution's size. Results are indexed like `members`."""

    def __init__(self, path: Path, tolerance: float, care: Care, local: bool) -> None:
        self.path, self.tolerance, problem = path, tolerance, path.problem
        resting = np.zeros(path.initial.shape, bool)
        # A proof takes time, so the quick trace seeks one only if some network is exactly zero.
        if care.thorough or not path.bundle.layers[path.bundle.first[:-1]].any(axis=-1).all():
            resting = path.resting
        trace = trace_error(path, resting, tolerance, care, local)
        member = trace.run // 2
        if (member[1:] < member[:-1]).any():
            order = np.argsort(member, kind="stable")
            trace, member = trace[order], member[order]
        self.trace = trace
        self.starts = np.flatnonzero(np.diff(member, prepend=-1))
        self.members = member[self.starts]
        self.proved = resting[: problem.visible, self.members]
        self.impulses, start = first_impulses(path), problem.initial_time
        for run, (t, _) in self.impulses.items():
            beyond = (trace.run == run) & (np.abs(trace.times - start) >= abs(t - start))
            trace.rounding[:, beyond] = np.inf
        self._measure()

    def _measure(self) -> None:
        trace, path = self.trace, self.path
        self.corrected = trace.positions + trace.error
        sizes, error = coordinate_sizes(path.problem, self.corrected), np.abs(trace.error)
        self._count_underflow()
        doubt = 0.02 * error + 4 * trace.rounding + 2 * trace.doubt
        self.bounds, self.least = error + trace.rounding + doubt, sizes - doubt
        self.floors = np.where(self.proved, 1.0, 0.0)
        self.resting = self._cancels()
        self.lags = None if trace.lags is None else np.array([1.02, 5, 2]) @ trace.lags
        error, rounding, doubt = map(self._largest, (error, trace.rounding, trace.doubt))
        least = np.fmax(self._largest(self.least, np.fmax), self.floors)
        self.bound = self._worst(self._largest(self.bounds), least, self.lags)
        # Once no digit is left the linearisation grows without meaning; this ratio levels off.
        sizes = np.fmax(self._largest(sizes) + rounding, self.floors)
        lags = None if trace.lags is None else trace.lags[0] + trace.lags[1]
        self.error = np.nan_to_num(self._worst(error + rounding, sizes, lags), posinf=1.0)
        own = np.fmax(self._largest(coordinate_sizes(path.problem, trace.positions)), self.floors)
        self.rounding = self._worst(rounding, own, None if trace.lags is None else trace.lags[1])
        a, b, c = _QUICK_MARGINS
        lags = None if trace.lags is None else np.array(_QUICK_MARGINS) @ trace.lags
        sure = self._worst(a * error + b * rounding + c * doubt, least, lags) <= self.tolerance
        sharp = self._worst(doubt, least, None) <= np.maximum(3 * self.error, 1e-10)
        self.decisive = sure & sharp

    def _count_underflow(self) -> None:
        """No error is too small to count in a coordinate that was given so small a start."""
        problem, trace = self.path.problem, self.trace
        initial = np.abs(self.path.initial[: problem.visible])
        if (tiny := (initial > 0) & (initial < NOTHING / _EPSILON)).any():
            for _, elements in problem.arrays.values():  # but an array may have a faint tail
                own = [index for index in elements if index < problem.visible]
                tiny[own] &= initial[own].max(axis=0) < NOTHING / _EPSILON
            np.maximum(trace.rounding, NOTHING * tiny[:, trace.run // 2], out=trace.rounding)

    def _cancels(self) -> Mask | None:
        """Where a coordinate that starts at zero has so far stayed within rounding of zero.

        Its error is then measured against the size that its force's terms would give it.
        """
        trace, path = self.trace, self.path
        if trace.drives is None:
            return None
        initial = np.abs(path.initial[: len(self.bounds), self.members])
        candidates = starts_at_zero(path.problem, initial) & ~self.proved
        candidates &= (initial == 0) | (initial <= 1e-13 * self._largest(trace.drives))
        if not candidates.any():
            return None
        # A doubt covers its whole panel, so it would pass the start of a real rise off as rest.
        doubt = np.minimum(2 * trace.doubt, 20 * trace.rounding)
        noise = 6 * trace.rounding + doubt + 1e-7 * np.abs(trace.error)
        resting = np.zeros(self.bounds.shape, bool)
        ends = np.append(self.starts[1:], len(trace.run))
        for place in np.flatnonzero(candidates.any(axis=0)):
            rows = np.flatnonzero(candidates[:, place])[:, None]
            for side in self._sides(self.starts[place], ends[place]):
                drives = np.maximum.accumulate(trace.drives[rows, side], axis=1)
                allowed = np.maximum.accumulate(noise[rows, side], axis=1) + 10 * _EPSILON * drives
                allowed += 2 * initial[rows, place]
                faint = (np.abs(self.corrected[rows, side]) <= allowed) & (allowed < np.inf)
                resting[rows, side] = faint = np.logical_and.accumulate(faint, axis=1)
                self.least[rows, side] = np.where(faint, 0.0, self.least[rows, side])
            own = slice(self.starts[place], ends[place])
            always = resting[:, own].all(axis=1)
            self.floors[always, place] = trace.drives[always, own].max(axis=1)
        return resting

    def _sides(self, first: int, stop: int) -> list[np.ndarray]:
        """A member's samples, run by run."""
        run = self.trace.run[first:stop]
        return np.split(np.arange(first, stop), np.flatnonzero(run[1:] != run[:-1]) + 1)

    def _largest(self, values: Array, larger: np.ufunc = np.maximum) -> Array:
        return np.asarray(larger.reduceat(values, self.starts, axis=-1))

    def _worst(self, errors: Array, sizes: Array, lags: Array | None) -> Array:
        worst = ratio(errors, sizes).max(axis=0)
        return worst if lags is None else np.maximum(worst, ratio(self._largest(lags), self._spans))

    @cached_property
    def _extents(self) -> Array:
        bundle, members = self.path.bundle, self.members
        first, last = bundle.first[members], bundle.first[members + 1] - 1
        return np.column_stack((bundle.starts[first], bundle.ends[last]))

    @property
    def _spans(self) -> Array:
        return self._extents[:, 1] - self._extents[:, 0]

    def valid(self, chosen: Mask) -> Array:
        """How far, either way, the bound is within tolerance: (chosen, 2)."""
        trace, valid, start = self.trace, self._extents.copy(), self.path.problem.initial_time
        ends = np.append(self.starts[1:], len(trace.run))
        for place in np.flatnonzero(chosen & ~(self.bound <= self.tolerance)):
            valid[place] = start
            for side in self._sides(self.starts[place], ends[place]):
                floors = np.where(self.proved[:, place, None], 1.0, 0.0)
                if self.resting is not None and trace.drives is not None:
                    drives = np.maximum.accumulate(trace.drives[:, side], axis=1)
                    floors = np.where(self.resting[:, side], drives, floors)
                errors = running_error(self.bounds[:, side], self.least[:, side].clip(0), floors)
                if self.lags is not None:
                    lags = np.maximum.accumulate(ratio(self.lags[side], self._spans[place]))
                    errors = np.maximum(errors, lags)
                if len(within := side[errors <= self.tolerance]):
                    # Where the error leaps at a switch, it does so from the true path's time. And
                    # the value at an edge is already that of the next window.
                    backward, last = trace.run[side[0]] % 2, within[-1]
                    ulp = np.spacing(abs(trace.times[last]) + abs(self.path.bundle.origin))
                    early = np.fmin(trace.early[last] + 2 * ulp, abs(trace.times[last] - start))
                    early *= (last < side[-1]) * (1 - 2 * backward)
                    valid[place, 1 - backward] = trace.times[last] - early
        return np.asarray(valid.clip(self._extents[:, :1], self._extents[:, 1:])[chosen])

    def estimate(self, time: tuple[float, float]) -> Estimate:
        """For a lone path, which covers `time`."""
        trace, origin = self.trace, self.path.bundle.origin
        order: slice | np.ndarray = slice(None)
        if trace.run[-1]:
            order = np.concatenate(
                (np.flatnonzero(trace.run)[::-1], np.flatnonzero(trace.run == 0))
            )
        valid = self.valid(np.ones(1, bool))[0]
        low, high = np.where(valid == self._extents[0], time, (valid + origin).clip(*time)).tolist()
        resting = np.broadcast_to(self.proved, trace.error.shape)
        undefined_at, unresolved_at = (
            float(trace.times[flags.argmax()] + origin) if flags.any() else None
            for flags in (trace.undefined, trace.unresolved)
        )
        late = self.lags is not None and not self.lags.max() <= self.tolerance * self._spans[0]
        return Estimate(
            times=(trace.times[order] + origin).clip(*time),
            positions=trace.positions[:, order],
            corrected=self.corrected[:, order],
            errors=(np.abs(trace.error) + trace.rounding)[:, order],
            roundings=trace.rounding[:, order],
            resting=(resting if self.resting is None else resting | self.resting)[:, order],
            floors=self.floors,
            error=float(self.error[0]),
            bound=float(self.bound[0]),
            rounding=float(self.rounding[0]),
            valid=(low, high),
            undefined_at=undefined_at,
            unresolved_at=unresolved_at,
            late=late,
            impulse=next((miss for _, miss in self.impulses.values()), None),
        )
