"""How strongly the coordinates drive one another: the magnitudes of the sparse Jacobian."""

import functools

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.layout import Layout

_DENSE = 16  # the largest state whose eigenvalues are worked out in full
_ITERATIONS = 12


def finite(values: NDArray) -> NDArray:
    return np.where(np.isfinite(values), values, 0.0)


class Coupling:
    def __init__(self, dynamics: Dynamics, order: NDArray) -> None:
        self._dynamics, self.order, self._layout = dynamics, order, Layout(order.tolist())
        self._rows, self._columns = dynamics.pattern
        self._known_ratios: Array | None = None

    def _strengths(self, t: float | Array, y: Array) -> Array:
        return np.abs(finite(self._dynamics.jacobian(t, y)))

    def fastest(self, times: Array, y: Array) -> Array:
        """The largest local rate at each of the states y, (d, n), over the times.

        It is the spectral radius of the magnitudes, so rates of opposite sign don't cancel.
        """
        (d, count), second = y.shape, self._layout.second
        rows = np.concatenate([self._layout.driven[self._rows], second])
        columns = np.concatenate([self._columns, self._layout.driven[second]])
        strengths = self._strengths(times, y[..., None]).max(axis=-1)
        entries = np.concatenate([strengths, np.ones((len(second), count))])
        if d == 1:
            return entries.sum(axis=0)
        if d <= _DENSE:
            matrices = np.zeros((count, d, d))
            matrices[:, rows, columns] = entries.T
            return np.abs(np.linalg.eigvals(matrices)).max(axis=1)
        # Power iteration. Its first half forgets the start, and with it the units.
        places = (rows[:, None] * count + np.arange(count)).ravel()
        vector: NDArray = np.ones((d, count))
        growth = []
        for _ in range(2 * _ITERATIONS):
            terms = (entries * vector.take(columns, 0)).ravel()
            vector = np.bincount(places, terms, d * count).reshape(d, count)
            growth.append(vector.max(axis=0))
            vector = vector / (growth[-1] + 5e-324)
        return np.exp(np.log(growth[_ITERATIONS:]).mean(axis=0))

    @functools.cached_property
    def _mirrors(self) -> tuple[NDArray, NDArray]:
        """The entries (i, j) between positions of one order that have an entry (j, i), and that."""
        rows, columns, layout = self._rows, self._columns, self._layout
        d = len(layout.coordinate)
        keys, wanted = rows * d + columns, columns * d + rows
        mirrors = np.searchsorted(keys, wanted)
        alike = self.order[rows] == self.order[layout.coordinate[columns]]
        mutual = np.flatnonzero(alike & (np.append(keys, -1)[mirrors] == wanted))
        return mutual, mirrors[mutual]

    def _ratios(self, strengths: Array, span: float) -> Array:
        """For each entry, the ratio of lengths at which two coordinates hold equal energy."""
        (mutual, mirrors), ratios = self._mirrors, np.zeros(len(strengths))
        reach = strengths[mutual] * span ** self.order[self._rows[mutual]]
        ratios[mutual] = np.minimum(finite(np.sqrt(strengths[mutual] / strengths[mirrors])), reach)
        return ratios

    def shared(self, t: float, y: Array, span: float) -> Array:
        """The lengths that coordinates reach by sharing energy with those they push back on.

        The response within τ alone would shrink by a factor at each link of a chain of oscillators.
        """
        lengths = np.zeros(len(self.order))
        if not len(self._mirrors[0]):
            return lengths
        if self._known_ratios is None or not self._dynamics.is_linear:
            self._known_ratios = self._ratios(self._strengths(t, y), span)
        reached = self._known_ratios * np.abs(y[self._columns])
        np.maximum.at(lengths, self._rows, finite(reached))
        return lengths

    def spread(self, t: float, y: Array, span: float, tau: float) -> Array:
        """Lengths for the coordinates that are zero in y, passed on from neighbour to neighbour."""
        m, layout = len(self.order), self._layout
        if y[:m].all():
            return np.zeros(m)
        strengths = self._strengths(t, y)
        response = strengths * tau ** (self.order[self._rows] - layout.derivative[self._columns])
        gains = finite(np.maximum(self._ratios(strengths, span), response))
        drives: list[list[tuple[int, float]]] = [[] for _ in range(m)]
        sources = layout.coordinate[self._columns].tolist()
        for source, row, gain in zip(sources, self._rows.tolist(), gains.tolist(), strict=True):
            if gain:
                drives[source].append((row, gain))
        lengths = np.abs(y[:m]).tolist()
        front = {i: length for i, length in enumerate(lengths) if length}
        while front:
            reached: dict[int, float] = {}
            for source, length in front.items():
                for row, gain in drives[source]:
                    if not lengths[row]:
                        reached[row] = max(reached.get(row, 1e-300), min(gain * length, 1e300))
            for row, length in reached.items():
                lengths[row] = length
            front = reached
        return np.where(y[:m] == 0, lengths, 0.0)
