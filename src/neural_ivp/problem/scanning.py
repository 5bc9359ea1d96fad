"""Follow a force along a path: across its switches, and into pulses that a grid could miss."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.problem import Dynamics, Problem
from neural_ivp.problem.layout import Layout

Sides = NDArray[np.bool_]

_ZOOM = 33
_MOST_DIPS = 33
_WALL_ZOOMS = 9  # each comes 16 times nearer
_FELT = 40.0  # exp(−40) is lost in float64
_LEAP = 8.0


def frozen_force(dynamics: Dynamics, t: Array, state: Array, sides: Sides | None) -> Array:
    """The force with its switches held at `sides`, wherever that has a value.

    A branch such as x^1.5 for x > 0 doesn't continue past its switch; the other one applies there.
    """
    force: Array = dynamics.force(t, state, sides)
    if dynamics.switch_count and not np.isfinite(force).all():
        force = np.where(np.isfinite(force), force, dynamics.force(t, state))
    return force


def frozen_linearisation(
    dynamics: Dynamics, t: Array, state: Array, sides: Sides | None
) -> tuple[Array, Array]:
    """`frozen_force` and its Jacobian, which is zero where it has no value (as for √x at 0)."""
    force, jacobian = dynamics.linearise(t, state, sides)
    if not np.isfinite(jacobian.sum() + force.sum()):
        force = frozen_force(dynamics, t, state, sides)
        jacobian = np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)
    return force, jacobian


def first_crossing(
    margins: Callable[[Array], Array], t: Array, dips: int = _MOST_DIPS
) -> tuple[float, float] | None:
    """Bracket, to the last bit, the first time that any of `margins(t)`, (k, points), is negative.

    `t` runs in either direction, and its first point is not tested. A margin that dips towards
    zero between two points is followed into the dip. Within a dip only one more is followed, so
    that rounding noise can't make the search branch without end.
    """
    values = margins(t)
    negative = np.flatnonzero((values[:, 1:] < 0).any(axis=0)) + 1
    end = negative[0] if len(negative) else len(t)
    brackets = [(t[i - 1], t[i + 1]) for i in _dips(values[:, :end], 0.0)[:dips]]
    if len(negative):
        brackets.append((t[end - 1], t[end]))
    for start, stop in brackets:
        finer = np.linspace(start, stop, _ZOOM)
        finer = finer[np.concatenate(([True], np.diff(finer) != 0))]
        divisible = len(finer) > 3 and abs(stop - start) > 1e-60  # near t = 0, bits never run out
        if divisible and (found := first_crossing(margins, finer, 1)):
            return found
        if len(negative) and stop == t[end]:
            return float(start), float(stop)
    return None


def _dips(values: Array, level: float, leap: float = 0.0) -> NDArray[np.intp]:
    """Local minima that are steep enough to hide a value below `level`."""
    before, here, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
    rise = np.maximum(before, after) - here
    hidden = (here < before) & (here <= after) & (here - rise < level) & (rise > leap)
    return np.flatnonzero(hidden.any(axis=0)) + 1


def hides_a_pulse(dynamics: Dynamics, t: Array, state: Array) -> bool:
    """Whether the argument of an exponential leaps past the range where it matters.

    A pulse such as exp(−(t − 5)²/1e-6) is exactly zero on a grid that misses it, but its argument
    is smooth and shows where it lies.
    """
    if not dynamics.exponent_count:
        return False
    with np.errstate(invalid="ignore"):
        return len(_dips(np.abs(dynamics.exponents(t, state)), _FELT, _LEAP)) > 0


def hidden_impulse(
    problem: Problem, jets: Callable[[Array], Array], t: Array, state: Array
) -> Array:
    """The impulse of the force that a path misses between its samples, for each coordinate.

    A wall such as 1/r¹² is lost in rounding a little way off, but its denominator dips there. Each
    steep dip is followed down, and the residual is sampled on the way. The dip alone proves
    nothing, since the singularity may be removable, as in sin(x)/x.
    """
    dynamics, layout = problem.dynamics, Layout(problem.orders)
    impulse = np.zeros(len(layout.every))
    if not dynamics.denominator_count:
        return impulse

    def residual(t: Array) -> tuple[Array, Array]:
        path = jets(t)
        y = layout.state(path)
        sizes = np.abs(layout.highest(path) - dynamics.force(t, y))
        return np.nan_to_num(sizes, posinf=0.0), np.abs(dynamics.denominators(t, y))

    with np.errstate(all="ignore"):
        denominators = np.abs(dynamics.denominators(t, state))
        dips = [(k, i) for k, row in enumerate(denominators) for i in _dips(row[None], 0.0)]
        if not dips:
            return impulse
        dips = dips[:_MOST_DIPS]
        rows, places = (np.array(column) for column in zip(*dips, strict=True))
        each, low, high = np.arange(len(dips)), t[places - 1], t[places + 1]
        seen = 10 * residual(t[:: 1 + len(t) // 256])[0].max(axis=1)[:, None, None]
        for _ in range(_WALL_ZOOMS):
            finer = np.linspace(low, high, _ZOOM, axis=1)
            sizes, values = (part.reshape(-1, *finer.shape) for part in residual(finer.ravel()))
            spacing = np.abs(high - low)[:, None] / (_ZOOM - 1)
            impulse = np.maximum(impulse, ((sizes - seen) * spacing).max(axis=(1, 2)))
            lowest = np.clip(values[rows, each].argmin(axis=1), 1, _ZOOM - 2)
            low, high = finer[each, lowest - 1], finer[each, lowest + 1]
    return impulse


def timed_margins(problem: Problem, sides: Sides) -> Callable[[Array], Array]:
    """How far each switch that depends on time alone is from leaving `sides`."""
    dynamics, state = problem.dynamics, np.array(problem.initial)[:, None]
    signs = np.where(sides, 1.0, -1.0)[:, None]

    def margins(t: Array) -> Array:
        values = dynamics.switches(t, state.repeat(len(t), axis=1), sides)
        return (signs * values)[dynamics.timed]

    return margins


def switch_times(problem: Problem, start: float, stop: float, most: int = 10_000) -> list[float]:
    """The times between `start` and `stop`, in that order, at which the force switches by clock."""
    dynamics, state = problem.dynamics, np.array(problem.initial)
    times: list[float] = []
    while dynamics.switch_count and dynamics.timed.any() and len(times) < most:
        margins = timed_margins(problem, dynamics.sides(start, state))
        crossing = first_crossing(margins, np.linspace(start, stop, 4097))
        if crossing is None or crossing[1] == stop:
            break
        start = crossing[1]
        times.append(start)
    return times
