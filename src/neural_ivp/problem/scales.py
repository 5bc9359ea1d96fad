"""Typical times and sizes of a problem, found without integrating it.

Every step compares like with like, so the result follows any change of units. It describes the
motion near the start, to an order of magnitude: it is no bound on the solution.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.expressions.graph import Node, call, walk
from neural_ivp.problem.coupling import Coupling, finite
from neural_ivp.problem.dynamics import Dynamics

# Fractions spread over [0, 1) with no period that a drive could share.
_SCATTER = np.arange(1, 49) * (np.sqrt(5) - 1) / 2 % 1
_EXPONENTIALS = ("exp", "expm1", "sinh", "cosh", "tanh", "sech", "erf", "erfc")
_MOST_FEATURES = 32  # pulses or switches to look for
_MOST_SWEEPS = 64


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

    coupling = Coupling(dynamics, order)
    if any(node.timed for node in dynamics.equations.force):
        pulses, stretches = _features(dynamics, start, time)
        smooth = np.concatenate([scattered, pulses])
        times, drive = (
            np.concatenate([smooth, stretches]),
            _drive_time(dynamics, start, smooth, span),
        )
        force, some = dynamics.force(times, start[:, None]), scattered[:8]
    else:
        times, drive, some = np.append(scattered, sum(time) / 2), span, scattered[:1]
        force = dynamics.force(some, start[:, None])
    tau = min(_response_time(dynamics, coupling, start, some, finite(force), span), drive)
    state = _sizes(dynamics, coupling, start, times, tau, span)
    return Scales(float(tau), state[: len(order)], state)


def _features(dynamics: Dynamics, start: NDArray, time: tuple[float, float]) -> tuple[Array, Array]:
    """Times that samples could miss: each pulse's peak and flank, and one between switches."""
    exponents: list[Node] = []
    for node in walk(dynamics.equations.force, lambda node: node.args if node.timed else ()):
        if node.timed and node.op in _EXPONENTIALS:
            exponents.append(node.args[0])
        elif node.timed and node.op == "power" and node.args[0].static:
            exponents.append(node.args[1] * call("log", node.args[0]))
    exponents = list(dict.fromkeys(exponents))[:_MOST_FEATURES]
    switches = [g for g in dynamics.switch_function.nodes if g.order < 0][:_MOST_FEATURES]
    count, function = len(exponents), dynamics.function([*exponents, *exponents, *switches])
    levels = np.repeat([0, 1, 0], [count, count, len(switches)])[:, None, None]
    zeros = _nearest_zeros(
        lambda t: np.abs(function(t, start[:, None, None])) - levels, len(levels), time
    )
    edges = np.unique([*time, *zeros[2 * count :]])
    return zeros[: 2 * count], (edges[:-1] + edges[1:]) / 2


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
    dynamics: Dynamics,
    coupling: Coupling,
    start: NDArray,
    times: NDArray,
    force: NDArray,
    span: float,
) -> float:
    """The time h for which the linearised rate, a Taylor step h from the start, is 1/h.

    The step matters where the Jacobian starts at zero, as in x'' = -x³ from x = 0.
    """
    m, second = len(force), np.flatnonzero(coupling.order == 2)
    push = force[np.arange(m), np.abs(force).argmax(axis=1)]
    slope, curve = np.concatenate([push, push[second]]), np.zeros_like(start)
    slope[second], curve[second] = start[m:], push[second]

    def rates(h: NDArray) -> NDArray:
        y = start[:, None] + h * slope[:, None] + h * h / 2 * curve[:, None]
        there, largest = dynamics.force(times, y[..., None]), coupling.fastest(times, y)
        # A step may have left the force's domain.
        return np.where(np.isfinite(there).all(axis=0).any(axis=1), largest, np.inf)

    fastest = float(rates(np.array([span * 1e-30]))[0])
    # An absurd rate means that the Jacobian is unbounded at the start, as for sqrt(x) at zero.
    longest = 1 / fastest if 1 < fastest * span < 1e12 else span
    if dynamics.is_linear and fastest * span < 1e12:
        return longest
    # A force can be undefined or flat far away, so the search works outwards from short times.
    h = longest * 2.0**-100
    # A round's steps reach the one that the last refused. A small system pays by the call.
    count, powers = (20, (5, 0.25)) if len(start) <= 100 else (5, (25, 5, 1, 0.25))
    for power in powers:
        steps = h * 2.0 ** (power * np.arange(1, count + 1))
        if len(steps := steps[steps < longest * 1.001]):
            h = steps[np.logical_and.accumulate(steps * rates(steps) < 1.001)].max(initial=h)
    return min(h, span)


def _drive_time(dynamics: Dynamics, start: NDArray, times: NDArray, span: float) -> float:
    """How soon the force changes through its explicit dependence on time: 1/ω for sin(ωt)."""
    later, y = times + span * 1e-9, start[:, None]
    held = dynamics.branches(times, y)  # a jump has no pace
    force, next_force = dynamics.force(times, y, held), dynamics.force(later, y, held)
    spread = np.ptp(finite(force), axis=1) / 2
    slope = np.abs(finite((next_force - force) / (later - times))).max(axis=1)
    # A variation at the level of rounding is no drive.
    driven = (slope > 0) & (spread > 1e-6 * np.abs(finite(force)).max(axis=1))
    return float((spread / slope)[driven].min(initial=span))


def _sizes(
    dynamics: Dynamics, coupling: Coupling, start: NDArray, times: NDArray, tau: float, span: float
) -> NDArray:
    """Spread sizes from the components that have one to those that start at zero."""
    order = coupling.order
    m, second = len(order), order == 2
    size = np.abs(start)
    size[:m][second] = np.maximum(size[:m][second], size[m:] * tau)
    # Scattered fractions of each size, so that forces which balance at the start still show.
    fractions = np.random.default_rng(0).uniform(0.6, 1, (len(start), len(times)))
    fractions[:, 0] = 1
    raised, reach, moving = np.zeros(len(start), bool), tau**order, start != 0
    at_zero = second & ~moving[:m]
    for sweep in range(min(2 * len(start) + 1, _MOST_SWEEPS)):
        typical = np.where(moving, start, size)
        probes = typical[:, None] * fractions if sweep else start[:, None]
        push = np.abs(finite(dynamics.force(times, probes))).max(axis=1)
        found = finite(np.concatenate([push * reach, push[second] * tau]))
        # A size can be a mere trace, left by rounding or by a distant neighbour. A force raises it
        # once at most, or feedback could inflate it without end.
        grow = (found > size) if sweep == 0 else (found > 1e3 * size) & ~raised
        raised |= grow & (size > 0) & (sweep > 0)
        grown = np.where(grow, found, size)
        if not moving[:m].all():
            shared = coupling.shared(times[0], typical, span)
            if sweep > 2 and m > 16:  # each sweep alone would reach one more link of a chain
                shared = np.maximum(shared, coupling.spread(times[0], typical, span, tau))
            shared *= (size[:m] == 0) | (at_zero & (shared > 10 * size[:m]))
            grown = np.maximum(grown, np.concatenate([shared, shared[second] / tau]))
        if sweep and (grown == size).all():
            break
        size = grown
    size = finite(size)
    size[:m] = np.where(size[:m] > 0, size[:m], 1.0)
    size[m:] = np.where(size[m:] > 0, size[m:], size[:m][second] / tau)
    return np.clip(size, 1e-300, 1e300)
