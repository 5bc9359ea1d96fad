"""Solve for the error e = true − network along a path.

To first order e obeys the linearised equations, driven by minus the networks' residual and kicked
by their jumps: from the initial values, and from one window to the next.
"""

from dataclasses import dataclass, replace

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.analysis.linearised import STAGES, WEIGHTS
from neural_ivp.analysis.panels import Batch, Path
from neural_ivp.problem.scanning import frozen_force

_EPSILON = float(np.finfo(np.float64).eps)
_ROUNDINGS = 8  # random realisations of the rounding errors
_LINEAR = 1e-10  # below this relative size, an error's square is lost in rounding


@dataclass(frozen=True)
class ErrorTrace:
    """Each array is (visible coordinates, panels, STAGES), in the units of the coordinates."""

    error: Array
    rounding: Array  # the typical effect of float64's rounding, which no residual shows
    nonlinear: Array  # the next order's correction to `error`
    undefined_at: float | None  # the first time at which the force is not finite


def trace_error(path: Path, full: bool) -> ErrorTrace:
    """Without `full`, `rounding` and `nonlinear` are left at zero."""
    problem, count = path.problem, len(path.layout.every)
    generator = np.random.default_rng(0)
    roundings = _ROUNDINGS if full else 0
    bias = 0.5 * _EPSILON * generator.standard_normal((count, 1, 1, roundings))
    jumps = _jumps(path, generator, roundings)
    if not problem.boundary.free:
        return _sweep(path, jumps, bias, full)[0]

    # Between two endpoints, the error in the initial velocity is what makes the path arrive.
    jumps[0, count:] = 0.0
    _, arrivals = _sweep(path, jumps, bias, False)
    arrivals[:, 0] -= problem.boundary.final - path.states[:count, -1, -1]
    by_velocity = _by_initial_velocity(path)
    units = path.sizes[:count, None]
    aim = np.linalg.pinv(np.nan_to_num(by_velocity[:, -1, -1] / units), rcond=0) / units.T
    jumps[0, count:] -= path.sizes[count:, None] * (aim @ arrivals)
    trace, _ = _sweep(path, jumps, bias, full)
    nonlinear = trace.nonlinear - by_velocity @ (aim @ trace.nonlinear[:, -1, -1])
    return replace(trace, nonlinear=nonlinear)


def _sweep(path: Path, jumps: Array, bias: Array, full: bool) -> tuple[ErrorTrace, Array]:
    """Also returns the final positions in each column of `jumps`: (coordinates, columns)."""
    visible, count = path.problem.visible, len(path.layout.every)
    error, rounding, nonlinear = np.zeros((3, visible, len(path.times), STAGES))
    deviations = np.zeros(jumps.shape[1:])
    correction = np.zeros((len(deviations), 1))
    undefined_at = None
    for batch in path.batches():
        part = batch.part
        if undefined_at is None and not np.isfinite(batch.force).all():
            undefined_at = float(path.times[part][~np.isfinite(batch.force).all(axis=0)][0])
        residual = path.highest[:, part] - batch.force
        forcing = np.concatenate((-residual[..., None], batch.force[..., None] * bias), axis=-1)
        window, place = np.divmod(np.arange(part.start, part.stop), path.per_window)
        kicks = jumps[window] * (place == 0)[:, None, None]
        for panel, kick in batch.switch_kicks.items():
            kicks[panel, :, 0] += kick
        if path.trajectory.networks.architecture.activation == "relu":
            kicks[..., 0] -= _kinks(path)[part]
        response = batch.flow.respond(deviations, forcing, kicks, batch.maps)
        deviations = response[:, -1, -1]
        error[:, part] = response[:visible, ..., 0]
        if not full:
            continue
        rounding[:, part] = np.abs(response[:visible, ..., 1:]).mean(axis=-1) * np.sqrt(np.pi / 2)
        if correction.any() or (np.abs(response[..., 0]).T / path.sizes).max() > _LINEAR:
            remainder = _remainder(path, batch, response[..., 0])[..., None]
            second = batch.flow.respond(correction, remainder, 0 * kicks[..., :1], batch.maps)
            correction = second[:, -1, -1]
            nonlinear[:, part] = second[:visible, ..., 0]
    return ErrorTrace(error, rounding, nonlinear, undefined_at), deviations[:count].copy()


def _by_initial_velocity(path: Path) -> Array:
    """The positions' response to each initial velocity: (coordinates, panels, STAGES, each)."""
    count = len(path.layout.every)
    deviations, parts = np.diag(path.sizes)[:, count:], []
    for batch in path.batches():
        forcing = np.zeros((*batch.force.shape, count))
        kicks = np.zeros((forcing.shape[1], *deviations.shape))
        response = batch.flow.respond(deviations, forcing, kicks, batch.maps)
        deviations = response[:, -1, -1]
        parts.append(response[:count])
    return np.concatenate(parts, axis=1)


def _kinks(path: Path) -> Array:
    """By how much the state changes in each panel beyond what its rate explains: (panels, state).

    A ReLU network's velocity jumps, while its acceleration is zero wherever it is sampled.
    """
    exits = path.states[..., -1]
    entries = np.roll(exits, 1, axis=1)
    entries[:, :: path.per_window] = path.entry_states
    explained = path.layout.rate(path.states, path.highest) @ WEIGHTS * path.steps
    return np.asarray(exits - entries - explained).T


def _jumps(path: Path, generator: np.random.Generator, roundings: int) -> Array:
    """What is added to the error as each window begins: (windows, state, 1 + roundings)."""
    exits = path.states[:, path.per_window - 1 :: path.per_window, -1]
    wanted = np.column_stack((path.problem.initial, exits[:, :-1]))
    jumps = [wanted - path.entry_states]
    # Windows share their hidden layers, and so the rounding of these. Such errors add up from
    # window to window, where independent ones would partly cancel.
    features = np.abs(path.trajectory.features(path.cuts[[0, -1]])) if roundings else None
    for _ in range(roundings):
        assert features is not None
        scale = features + features[..., :-1].sum(axis=-1, keepdims=True) / features.shape[-1]
        scale[..., -1] = 0  # the bias's feature is exact
        noise = _EPSILON * scale * generator.standard_normal(features.shape)
        at_ends = path.layout.state(path.trajectory.combine(noise, path.windows))
        jump = at_ends[..., 0] + 0.5 * _EPSILON * wanted * generator.standard_normal(wanted.shape)
        jump[:, 1:] += at_ends[:, :-1, 1]
        jumps.append(jump)
    return np.array(jumps).T


def _remainder(path: Path, batch: Batch, error: Array) -> Array:
    """The part of f(y + e) − f(y) that the linearisation leaves out."""
    times, shifted = path.times[batch.part], path.states[:, batch.part] + error
    force = frozen_force(path.problem.dynamics, times, shifted, path.sides(batch.part, error))
    # Beside the edge of the force's domain, y + e may lie just outside it.
    outside = np.isnan(force) & (1e-6 * path.sizes > np.abs(error).T).all(axis=-1).T
    return np.where(outside, 0.0, force - batch.force - (batch.jacobian * error).sum(axis=1))
