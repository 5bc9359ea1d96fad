"""Radau IIA collocation on a panel, which damps stiff modes and never samples the panel's start."""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from neural_ivp._arrays import Array

_TAIL = 4  # Legendre coefficients in each of the two groups that show how a series decays


class Rule:
    """A rule of order 2·`size` − 1 on [0, 1]. Values lie along an array's last axis.

    Attributes:
        nodes: Where the equations hold. The last is 1.
        points: 0, then the nodes.
        integrals: (2, size, size). From values at the nodes to their first and second integrals.
    """

    def __init__(self, size: int) -> None:
        # Extended precision, where there is any, keeps the weights' own rounding from adding up.
        polynomial = np.array([0] * (size - 1) + [-1, 1], np.longdouble)
        x = legendre.legroots(polynomial.astype(float)).astype(np.longdouble)
        for _ in range(2):
            x -= legendre.legval(x, polynomial) / legendre.legval(x, legendre.legder(polynomial))
        x[-1] = 1
        values: np.ndarray = legendre.legvander(x, size)
        weights = (1 + x) / (2 * size**2 * values[:, size - 1] ** 2)
        rises = np.column_stack((x + 1, values[:, 2:] - values[:, :-2])) / 2
        once = rises @ (values[:, :size].T * weights)
        self.size = size
        self.nodes = ((x + 1) / 2).astype(float)
        self.points = np.append(0.0, self.nodes)
        self.integrals = np.array([once, once @ once], float)
        self.weights = self.integrals[0, -1]
        # The first integral again, to multiply from the right and give values at `points`.
        self.once = np.pad(self.integrals[0], ((1, 0), (0, 0))).T.copy()
        self.derivative = np.linalg.inv(self.integrals[0]).T
        self._series = np.linalg.inv(legendre.legvander(2 * self.points - 1, size))
        degrees = np.arange(size + 1)[-2 * _TAIL :, None]
        self._tail = self._series[-2 * _TAIL :] / np.sqrt(2 * degrees + 1)

    def interpolation(self, fractions: Array) -> Array:
        """The weights of the values at `points`, along a new last axis."""
        return np.asarray(legendre.legvander(2 * fractions - 1, self.size) @ self._series)

    def tails(self, values: Array) -> tuple[Array, Array]:
        """The size of the last few orthonormal Legendre coefficients, and of the few before."""
        flat = np.abs(self._tail @ values.reshape(-1, self.size + 1).T)
        earlier, last = flat.reshape(2, _TAIL, *values.shape[:-1]).max(axis=1)
        return last, earlier

    def with_start(self, values: Array) -> Array:
        """Extend values at the nodes to `points`, by the polynomial through them."""
        start = values @ (-self._series[-1, 1:] / self._series[-1, 0])
        return np.concatenate((start[..., None], values), axis=-1)

    @cached_property
    def finer(self) -> Array:
        """From values at `points` to values at four times as many."""
        return self.interpolation(np.sin(np.linspace(0, np.pi / 2, 4 * self.size)) ** 2).T

    @cached_property
    def modes(self) -> tuple[Array, Array, Array]:
        """The first integral is Re(out_of · diag(roots) · into), with one root of each pair."""
        roots, vectors = np.linalg.eig(self.integrals[0])
        upper = roots.imag > 0
        return roots[upper], np.linalg.inv(vectors)[upper], 2 * vectors[:, upper]

    @cached_property
    def highest_coefficient(self) -> Array:
        """From values at the nodes to the last coefficient of the polynomial through them."""
        return np.asarray(np.linalg.inv(legendre.legvander(2 * self.nodes - 1, self.size - 1))[-1])


@cache
def radau(size: int) -> Rule:
    return Rule(size)
