"""Which components of the state each coordinate's force depends on."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.problem import Dynamics
from neural_ivp.problem.layout import Layout


class Coupling:
    """The pattern of the Jacobian, whose entries are the first axis of a `jacobian`.

    Attributes:
        level: For each entry, 1 if its column is a position of second order, which is the force
            integrated twice, and otherwise 0.
        levels: Those that occur.
        source: For each entry, the coordinate that its column belongs to.
        stacked: The entry's column in the integrals of `levels`, stacked: (levels × coordinates).
    """

    def __init__(self, orders: tuple[int, ...], rows: np.ndarray, columns: np.ndarray) -> None:
        self.layout = layout = Layout(orders)
        self.rows, self.columns = rows, columns
        self.count, self.size = len(orders), len(layout.coordinate)
        self.source = layout.coordinate[columns]
        self.level = (layout.driven[self.source] != columns).astype(np.intp)
        self.levels = np.unique(self.level) if len(rows) else np.zeros(1, np.intp)
        self.stacked = np.searchsorted(self.levels, self.level) * self.count + self.source
        self.own = [np.flatnonzero((self.source == rows) & (self.level == k)) for k in (0, 1)]

    @staticmethod
    def of(dynamics: Dynamics, orders: tuple[int, ...]) -> "Coupling":
        return _recall(orders, np.array(dynamics.pattern, np.intp).tobytes())

    def multiply(self, jacobian: Array, vector: Array) -> Array:
        """(entries, *batch) times (state, *batch) is (coordinates, *batch)."""
        return self.sum_rows(jacobian * vector[self.columns])

    def sum_rows(self, terms: Array) -> Array:
        flat = terms.reshape(len(terms), np.prod(terms.shape[1:], dtype=int))
        return np.asarray(self._summation @ flat).reshape(self.count, *terms.shape[1:])

    def diagonal(self, jacobian: Array, level: int) -> Array:
        """Each force's derivative by its own coordinate's component at `level`."""
        diagonal = np.zeros((self.count, *jacobian.shape[1:]))
        diagonal[self.rows[self.own[level]]] = jacobian[self.own[level]]
        return diagonal

    @cached_property
    def mirror(self) -> np.ndarray:
        """For each entry, the one of its level with the two coordinates swapped, or −1."""
        keys, wanted = (
            (a * self.count + b) * 2 + self.level
            for a, b in ((self.rows, self.source), (self.source, self.rows))
        )
        order = np.argsort(keys)
        found = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
        return np.where(keys[found] == wanted, found, -1)

    @cached_property
    def _summation(self) -> Any:
        entries = len(self.rows)
        if self.count * entries <= 4096:
            return (self.rows == np.arange(self.count)[:, None]).astype(float)
        from scipy.sparse import csr_array

        return csr_array((np.ones(entries), (self.rows, np.arange(entries))), (self.count, entries))


@lru_cache(maxsize=16)
def _recall(orders: tuple[int, ...], pattern: bytes) -> Coupling:
    return Coupling(orders, *np.frombuffer(pattern, np.intp).reshape(2, -1))
