"""Typical times and sizes of a problem, found without integrating it.

Every step compares like with like, so the result follows any change of units. It describes the
motion near the start, to an order of magnitude: it is no bound on the solution.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.problem.dynamics import Dynamics

# Fractions spread over [0, 1) with no period that a drive could share.
_SCATTER = np.arange(1, 49) * (np.sqrt(5) - 1) / 2 % 1


@dataclass(frozen=True, eq=False)
class Scales:
    """The typical time τ, each coordinate's length λ (m,), and each state component's size (d,)."""

    time: float
    lengths: Array
    state: Array


@np.errstate(all="ignore")
def find_scales(
    dynamics: Dynamics,
    orders: Sequence[int],
    initial: Sequence[float],
    time: tuple[float, float],
    initial_time: float,
) -> Scales:
    dynamics = dynamics.for_few_calls()
    order, start, span = np.array(orders), np.array(initial), time[1] - time[0]
    scattered = np.concatenate([[initial_time], time[0] + span * _SCATTER])

    # Samples could miss a narrow pulse, so look at each one's peak and flank, and between switches.
    def exponents(t: NDArray) -> NDArray:
        return dynamics.exponents(t, start[:, None, None])

    def switches(t: NDArray) -> NDArray:
        return dynamics.switches(t, start[:, None, None])[dynamics.timed]

    peaks = _nearest_zeros(exponents, dynamics.exponent_count, time)
    flanks = _nearest_zeros(lambda t: np.abs(exponents(t)) - 1, dynamics.exponent_count, time)
    smooth = np.concatenate([scattered, peaks, flanks])
    edges = np.unique([*time, *_nearest_zeros(switches, int(dynamics.timed.sum()), time)])
    times = np.concatenate([smooth, (edges[:-1] + edges[1:]) / 2])
    force = _finite(dynamics.force(times, start[:, None]))
    tau = min(
        _response_time(dynamics, order, start, scattered[:8], force, span),
        _drive_time(dynamics, start, smooth, span),
    )
    state = _sizes(dynamics, order, start, times, tau, span)
    return Scales(float(tau), state[: len(order)], state)


def _finite(values: NDArray) -> NDArray:
    return np.where(np.isfinite(values), values, 0.0)


def _nearest_zeros(
    functions: Callable[[NDArray], NDArray], count: int, time: tuple[float, float]
) -> NDArray:
    """The time at which each of `count` functions comes closest to zero."""
    if not count:
        return np.empty(0)
    each = np.arange(count)
    centre, reach = np.full(count, sum(time) / 2), (time[1] - time[0]) / 2
    for _ in range(8):
        t = np.clip(centre[:, None] + reach * np.linspace(-1, 1, 33), *time)
        nearest = np.nan_to_num(np.abs(functions(t)[each, each]), nan=np.inf).argmin(axis=1)
        centre, reach = t[each, nearest], reach / 16
    return centre


def _response_time(
    dynamics: Dynamics, order: NDArray, start: NDArray, times: NDArray, force: NDArray, span: float
) -> float:
    """The time h for which the linearised rate, a Taylor step h from the start, is 1/h.

    The step matters where the Jacobian starts at zero, as in x'' = -x³ from x = 0.
    """
    m, second = len(order), np.flatnonzero(order == 2)
    push = force[np.arange(m), np.abs(force).argmax(axis=1)]
    slope, curve = np.concatenate([push, push[second]]), np.zeros_like(start)
    slope[second], curve[second] = start[m:], push[second]
    rows = np.arange(m)
    rows[second] = np.arange(m, len(start))

    def rates(h: NDArray) -> NDArray:
        y = start[:, None] + h * slope[:, None] + h * h / 2 * curve[:, None]
        there, jacobian = dynamics.linearise(times, y[..., None])
        # Magnitudes: rates of opposite sign must not cancel.
        matrices = np.zeros((len(y), len(y), len(h)))
        matrices[rows], matrices[second, rows[second]] = np.abs(_finite(jacobian)).max(axis=-1), 1
        largest = np.abs(np.linalg.eigvals(matrices.transpose(2, 0, 1))).max(axis=1)
        # A step may have left the force's domain.
        return np.where(np.isfinite(there).all(axis=0).any(axis=1), largest, np.inf)

    fastest = float(rates(np.array([span * 1e-30]))[0])
    # An absurd rate means that the Jacobian is unbounded at the start, as for sqrt(x) at zero.
    longest = 1 / fastest if 1 < fastest * span < 1e12 else span
    # A force can be undefined or flat far away, so the search works outwards from short times.
    h = longest * 2.0**-100
    for factor in (2.0**25, 2.0**5, 2.0, 2.0**0.25):
        steps = h * factor ** np.arange(1, 6)  # five reach the step that the last factor refused
        if len(steps := steps[steps < longest * 1.001]):
            h = steps[np.logical_and.accumulate(steps * rates(steps) < 1.001)].max(initial=h)
    return min(h, span)


def _drive_time(dynamics: Dynamics, start: NDArray, times: NDArray, span: float) -> float:
    """How soon the force changes through its explicit dependence on time: 1/ω for sin(ωt)."""
    later, y = times + span * 1e-9, start[:, None]
    sides = dynamics.sides(times, y)  # held, since a jump has no pace
    force, next_force = dynamics.force(times, y, sides), dynamics.force(later, y, sides)
    spread = np.ptp(_finite(force), axis=1) / 2
    slope = np.abs(_finite((next_force - force) / (later - times))).max(axis=1)
    # A variation at the level of rounding is no drive.
    driven = (slope > 0) & (spread > 1e-6 * np.abs(_finite(force)).max(axis=1))
    return float((spread / slope)[driven].min(initial=span))


def _sizes(
    dynamics: Dynamics, order: NDArray, start: NDArray, times: NDArray, tau: float, span: float
) -> NDArray:
    """Spread sizes from the components that have one to those that start at zero."""
    m, second = len(order), order == 2
    size = np.abs(start)
    size[:m][second] = np.maximum(size[:m][second], size[m:] * tau)
    # Scattered fractions of each size, so that forces which balance at the start still show.
    fractions = np.random.default_rng(0).uniform(0.6, 1, (len(start), len(times)))
    fractions[:, 0] = 1
    raised = np.zeros(len(start), bool)
    for sweep in range(2 * len(start) + 1):
        typical = np.where(start != 0, start, size)
        probes = typical[:, None] * fractions if sweep else start[:, None]
        push = np.abs(_finite(dynamics.force(times, probes))).max(axis=1)
        found = _finite(np.concatenate([push * tau**order, push[second] * tau]))
        # A size can be a mere trace, left by rounding or by a distant neighbour. A force raises it
        # once at most, or feedback could inflate it without end.
        grow = (found > size) if sweep == 0 else (found > 1e3 * size) & ~raised
        raised |= grow & (size > 0) & (sweep > 0)
        grown = np.where(grow, found, size)
        shared = _shared(dynamics, order, times[0], typical, span)
        empty = (size[:m] == 0) | (second & (start[:m] == 0) & (shared > 10 * size[:m]))
        grown[:m] = np.where(empty, np.maximum(grown[:m], shared), grown[:m])
        grown[m:] = np.maximum(grown[m:], (empty * shared)[second] / tau)
        if sweep and (grown == size).all():
            break
        size = grown
    size = _finite(size)
    size[:m] = np.where(size[:m] > 0, size[:m], 1.0)
    size[m:] = np.where(size[m:] > 0, size[m:], size[:m][second] / tau)
    return np.clip(size, 1e-300, 1e300)


def _shared(dynamics: Dynamics, order: NDArray, t: float, y: NDArray, span: float) -> NDArray:
    """The lengths that coordinates reach by sharing energy with those they push back on.

    The response within τ alone would shrink by a factor at each link of a chain of oscillators.
    """
    m = len(order)
    coupling = np.abs(_finite(dynamics.linearise(t, y)[1][:, :m]))
    ratio = np.minimum(_finite(np.sqrt(coupling / coupling.T)), coupling * span ** order[:, None])
    return _finite(ratio * np.abs(y[:m]) * (order[:, None] == order)).max(axis=1)
