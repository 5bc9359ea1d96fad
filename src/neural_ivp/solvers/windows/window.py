"""A window for each of some members: what is asked of it, and the networks' path within it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp.problem import Dynamics
from neural_ivp.problem.layout import Layout
from neural_ivp.solvers.windows.basis import Basis
from neural_ivp.solvers.windows.projection import Projection, projection


class Group(NamedTuple):
    """The coordinates of one order, and the rows of the state that hold their velocities."""

    order: int
    coordinates: Any  # a slice if they are consecutive
    velocities: slice
    projection: Projection


def groups(layout: Layout, basis: Basis, direction: int, order: int | None = None) -> list[Group]:
    """`order` gives all of them the combinations of that order, in place of their own."""
    found, velocities = [], slice(len(layout.every), None)
    for own in (1, 2):
        which: Any = np.flatnonzero(layout.orders == own)
        if len(which):
            if which[-1] - which[0] == len(which) - 1:
                which = slice(int(which[0]), int(which[-1]) + 1)
            found.append(Group(own, which, velocities, projection(basis, order or own, direction)))
    return found


def product(values: Any, matrix: Any) -> Any:
    """`values @ matrix` as one large product, which is much faster than a stack of small ones."""
    return (values.reshape(-1, values.shape[-1]) @ matrix).reshape(*values.shape[:-1], -1)


class Start(NamedTuple):
    """Where each member's window begins, and how long it is. The last axis is the members'."""

    dynamics: Dynamics  # with these members' parameters
    time: Array
    tau: Array  # half the length, signed
    state: Array  # (state, members)
    branches: Array | None  # (switches, members, 1), frozen within the window
    floors: Array  # (state, members); a component that is smaller counts as this large

    def take(self, members: Indices) -> "Start":
        return Start(
            self.dynamics.take(members),
            self.time[members],
            self.tau[members],
            self.state[:, members],
            None if self.branches is None else self.branches[:, members],
            self.floors[:, members],
        )

    def times(self, u: Array) -> Array:
        """(members, points)"""
        return self.time[:, None] + self.tau[:, None] * u

    def force(self, t: Array, state: Array) -> Array:
        """The force on the frozen branches, wherever that has a value.

        A branch such as x^1.5 for x > 0 doesn't continue past its switch; the next applies there.
        """
        force = self.dynamics.kernel(t, state, self.branches)
        if self.branches is not None and not np.isfinite(force.sum()):
            force = np.where(np.isfinite(force), force, self.dynamics.kernel(t, state))
        return force

    def jacobian(self, t: Array, state: Array) -> Array:
        """∂f/∂y at the dynamics' `pattern`; zero where it has no value, as for √x at 0."""
        entries = self.dynamics.jacobian(t, state, self.branches)
        return entries if np.isfinite(entries.sum()) else np.where(np.isfinite(entries), entries, 0)


@dataclass
class Window:
    """The networks' path at `Basis.s`, in the order of travel. Shapes are (rows, members, points).

    Attributes:
        coefficients: For each of `groups`, along its projection's combinations.
        steps: How many steps each member took, and `converged` whether they sufficed.
        damping: For a stiff window, the factors by which its defect overstates its error.
        unused: How many of the last coefficients were left at zero.
    """

    start: Start
    basis: Basis
    layout: Layout
    groups: list[Group]
    coefficients: list[Array]
    steps: Array
    converged: Mask
    damping: Array | None = None
    unused: int = 0

    def __post_init__(self) -> None:
        start, tau = self.start, self.start.tau[:, None]
        self.times = start.times(self.basis.s + 1)
        self.state = np.empty((len(start.state), *self.times.shape))
        self.highest = np.empty((len(self.layout.every), *self.times.shape))
        for (order, own, velocities, matrices), c in self._parts():
            self.state[own] = product(c, matrices.jets[0]) + start.state[own, :, None]
            self.highest[own] = product(c / tau**order, matrices.jets[order])
            if order == 2:
                self.state[velocities] = product(c / tau, matrices.jets[1])
        self.force = start.force(self.times, self.state)
        self.residual = self.highest - self.force
        self.residual[..., 0] = 0.0  # the force may have no value at the very start
        self.magnitudes = np.abs(self.state)
        self.peaks = self.magnitudes.max(axis=-1)
        self.sizes = np.maximum(self.peaks, start.floors)

    def _parts(self) -> Any:
        return zip(self.groups, self.coefficients, strict=True)

    def output_layers(self) -> tuple[Array, Array]:
        """The layers, (members, coordinates, width + 1), and the state that they end in."""
        start = self.start
        layers = np.empty((*self.highest.shape[:2], len(self.groups[0].projection.ends)))
        state = np.empty_like(start.state)
        for (order, own, velocities, matrices), c in self._parts():
            layer = product(c, matrices.to_layer)
            ends = product(layer, matrices.ends)
            bias = start.state[own] - ends[..., 0]
            layer[..., -1] += bias
            layers[own], state[own] = layer, ends[..., 1] + bias
            if order == 2:
                state[velocities] = ends[..., 3] / start.tau
        return layers.swapaxes(0, 1), state

    def tail(self, share: float) -> Array:
        """The largest of the last `share` of the coefficients, relative to the path's size."""
        sizes, worst = self.sizes[self.layout.driven], np.zeros(len(self.times))
        for (order, own, _, _), c in self._parts():
            used = c.shape[-1] - self.unused
            last = np.abs(c[..., max(0, used - max(2, round(share * used))) :]).max(axis=-1)
            units = sizes[own] * np.abs(self.start.tau) ** (order - 1)
            worst = np.maximum(worst, (last / units).max(axis=0))
        return worst

    @cached_property
    def _series(self) -> Array:
        """The change of the state, then the highest derivatives, as Chebyshev series."""
        change = self.state - self.start.state[..., None]
        return product(np.concatenate((change, self.highest)), self.basis.to_series)

    def between(self, members: Indices, u: Array) -> tuple[Array, Array]:
        """The state and the highest derivatives at other points, (len(members), points)."""
        series = self._series[:, members].swapaxes(0, 1)
        angles = np.arccos(np.minimum(np.maximum(u - 1, -1.0), 1.0))
        polynomials = np.cos(np.arange(series.shape[-1])[:, None] * angles[:, None])
        values, size = (series @ polynomials).swapaxes(0, 1), len(self.state)
        return values[:size] + self.start.state[:, members, None], values[size:]
