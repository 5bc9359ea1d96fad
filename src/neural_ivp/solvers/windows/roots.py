"""Locate the first zero of some margins, for many members at once, in a few rounds of samples."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array

# Fractions of the way to a point that is known to lie beyond a zero. They crowd towards the start,
# since a path that begins on a switch may be on its inner side for only a moment.
APPROACH = np.concatenate(([0.0], 3.0 ** np.arange(-26, -2), np.linspace(1 / 16, 1, 16)))
# Offsets from the secant's guess, in widths of the bracket.
_AROUND = np.concatenate((-(8.0 ** -np.arange(1, 13)), 8.0 ** -np.arange(1, 13)))
_EVEN = np.linspace(0, 1, 9)  # these narrow the bracket where the secant is no guide
_MOST_ROUNDS = 19


class Root(NamedTuple):
    u: Array  # (members,)
    margins: Array  # there, (margins, members); zero for the one that vanishes first


def last_root(
    margins_at: Callable[[Array], Array], u: Array, margins: Array, resolution: Array
) -> Root:
    """The zero that follows the last sample at which all `margins` are positive, or else u = 0.

    `u` is (members, points), and its last point lies beyond the zero. `margins` is (margins,
    members, points). Across a jump, as at a pole, the far side is taken, to `resolution` in u.
    """
    each, reach, inside = np.arange(len(u)), u[:, -1], margins[..., :-1].min(axis=0) > 0
    last = (inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)) * inside.any(axis=1)
    first_drop = margins[:, each, last].min(axis=0) - margins[:, each, last + 1].min(axis=0)
    first_slope = first_drop / (u[each, last + 1] - u[each, last])
    for _ in range(_MOST_ROUNDS):
        low, high = u[each, last], u[each, last + 1]
        before, after = margins[:, each, last], margins[:, each, last + 1]
        a, b, width = before.min(axis=0), after.min(axis=0), high - low
        share = np.where((a > 0) & np.isfinite(a - b), a / (a - b), 0.5 * (a > 0))
        guess, continuous = low + share * width, (a <= 0) | (a - b <= 1e-4 * first_drop)
        # The secant errs by the width squared, times the curvature over the slope.
        flatness = np.fmin(np.sqrt((a - b) / (width * first_slope)), 1.0)
        narrow = np.maximum(resolution, np.maximum(1e-8 * flatness * continuous, 1e-15) * reach)
        if ((a <= 0) | (width <= narrow)).all():
            break
        low, high, width = low[:, None], high[:, None], width[:, None]
        u = np.concatenate((low + width * _EVEN, guess[:, None] + width * _AROUND), axis=1)
        u = np.sort(np.minimum(np.maximum(u, low), high), axis=1)
        margins = margins_at(u)
        last = (margins[..., 1:].min(axis=0) <= 0).argmax(axis=1)
    there = np.fmin(before + share * (after - before), np.where(after == b, 0.0, np.inf))
    return Root(np.where(continuous, guess, high.ravel()), there)
