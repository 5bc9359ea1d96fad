"""An estimate of the global error that needs no reference integrator."""

import math
from dataclasses import dataclass

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.analysis.accuracy import relative_error, valid_times
from neural_ivp.analysis.error_equation import ErrorTrace, trace_error
from neural_ivp.analysis.panels import Path
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.scanning import hidden_impulse, hides_a_pulse

_PANELS_PER_WINDOW = 6
_PANELS_OF_ONE_WINDOW = 64
_MOST_PANELS = 2**15  # in all; refinement stops here, and what is left counts as uncertainty
_MOST_GROWTH = 4.0  # e-foldings in one panel. Collocation would damp a much faster instability


@dataclass(frozen=True)
class Estimate:
    """Arrays are (visible coordinates, times). Scalars are errors as `relative_error` has them."""

    times: Array  # increasing
    positions: Array  # the networks'
    corrected: Array  # the networks' plus the estimated error
    errors: Array  # absolute, with the rounding
    resting: Mask  # where the true value can't be told from zero
    error: float
    bound: float  # `error` with its own uncertainty; the verdict rests on this
    rounding: float  # the share of `error` that float64 alone causes
    valid: tuple[float, float]
    undefined_at: float | None


def estimate_error(problem: Problem, trajectory: Trajectory, tolerance: float) -> Estimate:
    """Solve the linearised error equation from the initial time to each end of `trajectory`."""
    start = problem.initial_time
    times, parts, undefined_at = [], [], None
    with np.errstate(all="ignore"):
        for end in trajectory.time:
            if end != start:
                path, trace, doubt = _resolve(problem, trajectory, end, tolerance)
                arrays = _with_start(path, trace, doubt)
                order = slice(None, None, 1 if end > start else -1)
                times.append(np.concatenate(([start], path.times.ravel()[:-1], [end]))[order])
                parts.append(arrays[..., order])
                undefined_at = undefined_at if trace.undefined_at is None else trace.undefined_at
        positions, error, rounding, doubt = np.concatenate(parts, axis=-1)
        corrected = positions + error
        errors = np.abs(error) + rounding
        doubt = 0.02 * np.abs(error) + 4 * rounding + 2 * doubt
        bounds = np.abs(error) + doubt
        least = np.maximum(np.abs(corrected) - doubt, 0.0)
        # A coordinate that starts at zero, and never leaves it by more than the estimate can see.
        faint = np.abs(corrected) <= 6 * rounding + 1e-4 * np.abs(error).max(axis=1, keepdims=True)
        resting = faint & np.isfinite(bounds) & (np.array(problem.initial) == 0)[: len(error), None]
        # Once no digit is left the linearisation grows without meaning; this ratio levels off.
        size = relative_error(errors, np.abs(corrected) + rounding, resting)
    t = np.clip(np.concatenate(times), *trajectory.time)
    return Estimate(
        times=t,
        positions=positions,
        corrected=corrected,
        errors=errors,
        resting=resting,
        error=size if math.isfinite(size) else 1.0,
        bound=relative_error(bounds, least, resting),
        rounding=relative_error(rounding, positions, resting),
        valid=valid_times(t, start, bounds, least, tolerance, resting),
        undefined_at=undefined_at,
    )


def _resolve(
    problem: Problem, trajectory: Trajectory, end: float, tolerance: float
) -> tuple[Path, ErrorTrace, Array]:
    """Double the panels until the error stops changing. Returns the last change as doubt."""
    whole = len(trajectory.layers) == 1
    panels = _PANELS_OF_ONE_WINDOW if whole else _PANELS_PER_WINDOW
    coarse_path = Path.leading_to(end, problem, trajectory, panels)
    coarse = trace_error(coarse_path, full=False)
    while True:
        panels *= 2
        path = Path.leading_to(end, problem, trajectory, panels)
        trace = trace_error(path, full=True)
        shared = np.tile(np.isin(path.cuts[1:], coarse_path.cuts), len(path.windows))
        change = np.abs(trace.error[:, shared, -1] - coarse.error[..., -1])
        # Each panel takes the larger of the changes at the shared cuts on either side of it.
        change = np.maximum(change, np.pad(change[:, :-1], ((0, 0), (1, 0))))
        doubt = change[:, np.cumsum(shared) - shared, None] + np.abs(trace.nonlinear)
        blind = whole and _is_blind(path)
        if len(path.steps) >= _MOST_PANELS or (not whole and panels >= 16 * _PANELS_PER_WINDOW):
            return path, trace, doubt + (math.inf if blind else 0.0)
        if not blind and _agree(path, trace, change, shared, tolerance):
            return path, trace, doubt
        coarse_path, coarse = path, trace


def _agree(path: Path, trace: ErrorTrace, change: Array, shared: Mask, tolerance: float) -> bool:
    """Whether the change is slight beside the error, the rounding or the tolerance."""
    sizes = path.sizes[: len(change), None]
    error, rounding = (
        np.maximum.accumulate(np.abs(part).max(axis=-1), axis=1)[:, shared]
        for part in (trace.error, trace.rounding)
    )
    allowed = 0.05 * error + 3 * rounding + 1e-3 * tolerance * sizes
    if len(path.trajectory.layers) == 1:  # one window's residual is much the same all along it
        allowed = allowed + 0.01 * np.minimum(error[:, -1:], sizes)
    lost = np.logical_or.accumulate(~(error < 10 * sizes).all(axis=0))
    return bool((lost | (change <= allowed)).all())


def _is_blind(path: Path) -> bool:
    """Whether two resolutions could agree only because both miss a pulse, a wall or an instability.

    The window control rules these out as it goes, but nothing does on the whole interval.
    """
    dynamics, states = path.problem.dynamics, path.states
    samples = path.times.ravel(), states.reshape(len(states), -1)
    if hides_a_pulse(dynamics, *samples):
        return True
    impulse = hidden_impulse(path.problem, path.trajectory, *samples)
    if (impulse > 1e-10 * path.sizes[path.layout.driven]).any():
        return True
    some = slice(None, None, max(1, len(path.steps) * len(states) ** 2 // 2**16))
    rates = path.layout.eigenvalues(dynamics.linearise(path.times[some, 0], states[:, some, 0])[1])
    return bool((rates.real * path.steps[some, None]).max() > _MOST_GROWTH)


def _with_start(path: Path, trace: ErrorTrace, doubt: Array) -> Array:
    """Positions, error, rounding and doubt from the initial time on: (4, coordinates, times)."""
    visible = len(doubt)
    parts = np.broadcast_arrays(path.states[:visible], trace.error, trace.rounding, doubt)
    first = np.zeros((4, visible, 1))
    first[0, :, 0] = path.entry_states[:visible, 0]
    first[1, :, 0] = path.problem.initial[:visible] - first[0, :, 0]
    return np.concatenate((first, np.reshape(parts, (4, visible, -1))), axis=-1)
