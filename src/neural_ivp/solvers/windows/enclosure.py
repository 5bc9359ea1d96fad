"""Rule out what samples can't: a pulse, a wall or a pole that lies between two of them.

The force is enclosed over a complex disc round each sample, which reaches past its neighbours. By
Cauchy's estimates, a function that is bounded there has no feature narrower than the disc. Where
the enclosure is infinite, or soars as the disc grows, the cell is divided and sampled again.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp.solvers.windows.window import Start, Window

DEPTH = 13  # divisions of a cell, which take it to the resolution of float64
_PARTS = np.linspace(0, 1, 17)
_REACH = 1.5  # of a disc, in distances to the next sample
NOISE = 1e-13  # the least relative error of a window's state
_MOST_CELLS = 32  # of one member that are divided at a time


def discs(start: Start, t: Array, state: Array) -> Callable[[float], Any]:
    """The enclosures round samples along a last axis, as a function of the discs' scale."""
    dt, dy = _reach(t), _reach(state)
    return lambda scale: start.dynamics.enclose(t, scale * dt, state, scale * dy, start.branches)


def _reach(values: Array) -> Array:
    steps = np.abs(values[..., 1:] - values[..., :-1])
    reach = np.concatenate((steps, steps[..., -1:]), axis=-1)
    np.maximum(reach[..., 1:], steps, out=reach[..., 1:])
    return _REACH * reach


def divide(members: Indices, u: Array, suspect: Mask) -> tuple[Indices, Array, tuple[Any, Any]]:
    """Finer points in each member's first few suspect cells, from (rows, points − 1).

    Also returns the members of the cells that were left out, and where those begin.
    """
    rows, cells = np.nonzero(suspect)
    owners, low, high = members[rows], u[rows, cells], u[rows, cells + 1]
    kept = np.arange(len(owners)) - np.searchsorted(owners, owners) < _MOST_CELLS
    finer = low[kept, None] + (high - low)[kept, None] * _PARTS
    return owners[kept], finer, (owners[~kept], low[~kept])


def first_hidden(window: Window, members: Indices, target: float) -> Array:
    """Where each member's force first departs from what its samples show, as u; else infinity."""
    found = np.full(len(window.times), np.inf)
    start = window.start.take(members)
    t, state = window.times[members], window.state[:, members]
    u = np.broadcast_to(window.basis.s + 1, t.shape)
    # The force that would double a component within the window, and the defect that is known of.
    units = (window.sizes[window.layout.driven] / np.abs(window.start.tau))[..., None]
    chosen = members
    for depth in range(DEPTH):
        suspect = _soaring(discs(start, t, state), units[:, members])
        suspect = (suspect[:, 1:] | suspect[:, :-1]) & (u[:, :-1] < found[members, None])
        if not suspect.any():
            break
        if not depth:
            seen = 10 * np.abs(window.residual).max(axis=-1, keepdims=True)
        members, u, _ = divide(members, u, suspect)
        start, (state, highest) = window.start.take(members), window.between(members, u)
        t = start.times(u)
        excess = np.abs(highest - start.force(t, state)) - seen[:, members]
        if (excess > 0).any():
            excess -= 4 * start.dynamics.rounding(t, state, start.branches)
            excess -= _felt_noise(start, t, state, window.sizes[:, members, None])
        impulse = np.where(np.isfinite(excess), excess, 0.0) * (u[:, 1:2] - u[:, :1])
        felt = (impulse > target * units[:, members]).any(axis=(0, 2))
        np.minimum.at(found, members[felt], u[felt, 0])
    return found[chosen]


def _felt_noise(start: Start, t: Array, state: Array, sizes: Array) -> Array:
    """What the networks' own rounding does to the force. Beside r = 0, y/r² magnifies it."""
    rows, columns = start.dynamics.pattern
    noise = np.zeros((len(start.dynamics.equations.force), *t.shape))
    np.add.at(noise, rows, np.abs(start.jacobian(t, state)) * (NOISE * sizes[columns]))
    return noise


def _soaring(enclose: Callable[[float], Any], units: Array) -> NDArray[np.bool_]:
    """A stiff force has a wide enclosure too, but one that is in proportion to its disc."""
    radius = enclose(1.0).force_radius
    wide = ~(radius <= 100 * units)
    if wide.any():
        wide &= ~(radius < 50 * enclose(0.5).force_radius)
    return wide.any(axis=0)
