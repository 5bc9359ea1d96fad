"""Find where a path first leaves the branches that its switches were frozen on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp.solvers.windows.enclosure import DEPTH, discs, divide
from neural_ivp.solvers.windows.roots import APPROACH, last_root
from neural_ivp.solvers.windows.window import Start

_BLIND = 1e-12  # of t and the window. A path may begin that far before a switch's pole


@dataclass
class CrossingSearch:
    """Looks along one window for each member, for the switches that `watched` marks.

    Attributes:
        path: The state of some members at points u of their windows, (len(members), points).
        error: Of the state, (state, members). A path that relaxes onto a switch crosses it again
            and again by its own error alone, so a crossing counts only if it goes deeper.
    """

    start: Start
    watched: Mask
    path: Callable[[Indices, Array], Array]
    error: Array

    def __post_init__(self) -> None:
        assert self.start.branches is not None
        lower, upper = self.start.dynamics.bounds(self.start.branches)
        self._lower, self._upper = lower[self.watched], upper[self.watched]

    def first(self, u: Array, state: Array) -> tuple[Array, Array]:
        """From samples: each member's u, or infinity, and its moves as `Front` has them.

        A finite u with no moves says that the search got only that far.
        """
        start, count = self.start, len(self.start.time)
        at, moves = np.full(count, np.inf), np.zeros((len(self.watched), count))
        members, t = np.arange(count), start.times(u)
        margins = self._margins(members, self._values(start, t, state))
        self.closest = margins.min(axis=-1)
        if start.dynamics.is_polynomial and (self.closest > 2 * _bend(margins, u).max(-1)).all():
            return at, moves
        self._noise = self._measure_noise(t, state)
        # A path may begin beyond a switch by the error with which it was brought there.
        slack = self._noise - np.fmin(np.fmax(margins[..., :1], margins[..., 1:2]), 0.0)
        horizon, u = at.copy(), np.broadcast_to(u, t.shape)
        blind = _BLIND * (1 + np.abs(start.time / start.tau))[:, None]
        for depth in range(DEPTH):
            margins += slack[:, members]
            if depth:
                np.abs(margins, out=margins, where=u < blind[members])
            rows, points = np.nonzero((margins[..., 1:] < 0).any(axis=0))
            np.minimum.at(at, members[rows], u[rows, points + 1])
            suspect = _dips(margins, u) & (u[:, 1:] < at[members, None])
            if not start.dynamics.is_polynomial:
                suspect |= self._wild(start, t, state, margins) & (u[:, :-1] < at[members, None])
            if not suspect.any():
                break
            members, u, left_out = divide(members, u, suspect)
            if depth < 2:
                np.minimum.at(horizon, *left_out)
            start, state = self.start.take(members), self.path(members, u)
            t = start.times(u)
            margins = self._margins(members, self._values(start, t, state))
        hit = np.flatnonzero(np.isfinite(at) & (at <= horizon))
        if len(hit):
            horizon[hit], moves[np.ix_(self.watched, hit)] = self._locate(
                hit, at[hit], slack[:, hit]
            )
        return horizon, moves

    def _values(self, start: Start, t: Array, state: Array) -> Array:
        return start.dynamics.switches(t, state, start.branches)[self.watched]

    def _margins(self, members: Indices, values: Array) -> Array:
        """How far each switch is from leaving its branch. Infinite where it has no value."""
        margins = np.minimum(values - self._lower[:, members], self._upper[:, members] - values)
        return np.where(np.isnan(margins), np.inf, margins)

    def _measure_noise(self, t: Array, state: Array) -> Array:
        start, some = self.start, slice(1, None, max(1, t.shape[1] // 3))
        t, error = t[:, some], self.error[..., None]
        balls = start.dynamics.enclose(
            t, 2 * np.spacing(np.abs(t)), state[..., some], error, start.branches
        )
        radius = np.fmin.reduce(balls.switch_radius[self.watched], axis=-1, keepdims=True)
        return np.where(np.isfinite(radius), radius, 0.0)

    def _wild(self, start: Start, t: Array, state: Array, margins: Array) -> Mask:
        """Cells in which a switch could be crossed, and its samples don't show what it does."""
        enclose = discs(start, t, state)
        radius = enclose(1.0).switch_radius[self.watched]
        wild = ~(radius <= margins) & np.isfinite(margins) & (radius != 0)
        if wild.any():
            wild &= ~(radius < 6 * enclose(0.5).switch_radius[self.watched])
        near = wild.any(axis=0)
        return near[:, 1:] | near[:, :-1]

    def _locate(self, members: Indices, beyond: Array, slack: Array) -> tuple[Array, Array]:
        """The crossing before `beyond`, and the moves of the switches that are crossed there."""
        start = self.start.take(members)

        def sample(u: Array) -> Array:
            return self._values(start, start.times(u), self.path(members, u))

        u = beyond[:, None] * APPROACH
        values, lower, upper = sample(u), self._lower[:, members], self._upper[:, members]
        above, below = values[..., -1:] - upper, lower - values[..., -1:]
        moves = 1.0 * (above > slack / 2) - (below > slack / 2)
        # A switch that rests a hair beyond its breakpoint doesn't go with another's crossing.
        gone = np.maximum(above, below) > slack - self._noise[:, members] / 2
        moves *= gone | ~gone.any(axis=0)
        bound = np.where(moves > 0, upper, lower)

        def margins(values: Array) -> Array:
            return np.where((moves == 0) | np.isnan(values), np.inf, moves * (bound - values))

        resolution = 2 * np.spacing(np.abs(start.time + start.tau * beyond)) / np.abs(start.tau)
        first, noise = margins(values), self._noise[:, members, 0]
        root = last_root(lambda u: margins(sample(u)), u, first, resolution)
        at_once = (first[..., 0] <= noise).any(axis=0) & (root.u < 1e-9)
        # Switches on one surface, such as the two of sign(x), are crossed together.
        return np.where(at_once, 0.0, root.u), moves[..., 0] * (root.margins <= noise)


def first_on_clock(start: Start, u: Array) -> tuple[Array, Array]:
    """`CrossingSearch.first` for the switches that depend on time alone, which needs no path."""
    dynamics, state = start.dynamics, start.state[..., None]

    def path(members: Indices, u: Array) -> Array:
        return state[:, members].repeat(u.shape[-1], axis=-1)

    if not dynamics.clock_is_linear:
        search = CrossingSearch(start, dynamics.timed, path, 0 * start.state)
        return search.first(u, state.repeat(len(u), axis=-1))
    assert start.branches is not None
    values = dynamics.switches(start.times(u[[0, -1]]), state.repeat(2, axis=-1), start.branches)
    lower, upper = dynamics.bounds(start.branches[..., 0])
    slopes = (values[..., 1] - values[..., 0]) * dynamics.timed[:, None] / 2
    each = (np.where(slopes > 0, upper, lower) - values[..., 0]) / slopes
    each = np.where((slopes != 0) & (each <= 2 + 1e-14), np.maximum(each, 0.0), np.inf)
    at = each.min(axis=0)
    return at, np.where(np.isfinite(each) & (each <= at * (1 + 1e-14)), np.sign(slopes), 0.0)


def _bend(margins: Array, u: Array) -> Array:
    """For each cell, the second derivative times the square of its width, where that is convex."""
    widths = u[..., 1:] - u[..., :-1]
    slopes = (margins[..., 1:] - margins[..., :-1]) / widths
    inner = np.fmax((slopes[..., 1:] - slopes[..., :-1]) / (widths[..., 1:] + widths[..., :-1]), 0)
    padded = np.concatenate((inner[..., :1], inner, inner[..., -1:]), axis=-1)
    return 2 * np.maximum(padded[..., 1:], padded[..., :-1]) * widths**2


def _dips(margins: Array, u: Array) -> Mask:
    """Cells in which a parabola through the samples comes near to zero, with a fourfold reserve."""
    left, right, bend = margins[..., :-1], margins[..., 1:], _bend(margins, u)
    near = (np.minimum(left, right) < bend / 2) & (np.abs(right - left) < 2 * bend)
    return np.asarray(near.any(axis=0))
