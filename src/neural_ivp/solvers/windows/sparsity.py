"""The Jacobian of the state's rate, as a list of entries, and what can be read off it cheaply."""

from functools import cached_property

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.problem import Dynamics
from neural_ivp.problem.layout import Layout

_MOST_DENSE = 64  # components of a state whose eigenvalues are worth finding


class Sparsity:
    """The entries are those of the force's `pattern`, then a 1 for each position's velocity."""

    def __init__(self, dynamics: Dynamics, layout: Layout) -> None:
        self._dynamics, self._layout, self.size = dynamics, layout, len(layout.coordinate)

    @cached_property
    def rows(self) -> np.ndarray:
        return np.concatenate((self._layout.driven[self._dynamics.pattern[0]], self._layout.second))

    @cached_property
    def columns(self) -> np.ndarray:
        velocities = self._layout.driven[self._layout.second]
        return np.concatenate((self._dynamics.pattern[1], velocities))

    @cached_property
    def positional(self) -> bool:
        """Whether every coordinate is of second order, under a smooth force of the positions."""
        count = len(self._layout.every)
        smooth = self.size == 2 * count and not self._dynamics.switch_count
        return smooth and bool((self._dynamics.pattern[1] < count).all())

    def entries(self, jacobian: Array) -> Array:
        """From the force's (entries, *batch)."""
        if not len(self._layout.second):
            return jacobian
        return np.concatenate((jacobian, np.ones((len(self._layout.second), *jacobian.shape[1:]))))

    def multiply(self, entries: Array, vector: Array) -> Array:
        """The product with a vector (state, *batch)."""
        terms = entries * vector[self.columns]
        result = np.zeros((self.size, *terms.shape[1:]))
        if len(terms):
            order, rows, starts = self._by_row
            result[rows] = np.add.reduceat(terms[order], starts)
        return result

    def radius(self, entries: Array, sizes: Array) -> Array:
        """About the largest local rate: the Perron root of |J|, which no change of units alters."""
        entries, vector, growth = np.abs(entries), sizes, []
        for _ in range(6):
            vector = self.multiply(entries, vector)
            growth.append((vector / sizes).max(axis=0) + 1e-300)
            vector = vector / growth[-1]
        return np.sqrt(growth[-1] * growth[-2])  # two steps, since a second order alternates

    def abscissa(self, entries: Array, tau: Array) -> Array:
        """The largest real part of an eigenvalue of τJ, from (entries, members).

        For a large system it is only the largest entry of the diagonal.
        """
        if self.size > _MOST_DENSE:
            return (entries[self.rows == self.columns] * tau).max(axis=0, initial=0.0)
        matrices = np.zeros((len(tau), self.size, self.size))
        matrices[:, self.rows, self.columns] = np.nan_to_num(entries * tau, posinf=0, neginf=0).T
        return np.linalg.eigvals(matrices).real.max(axis=1)

    @cached_property
    def _by_row(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        order = np.argsort(self.rows, kind="stable")
        return order, *np.unique(self.rows[order], return_index=True)
