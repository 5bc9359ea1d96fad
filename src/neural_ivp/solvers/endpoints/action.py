"""The action as a function of the output layers, with both endpoints built in."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import torch

from neural_ivp._arrays import Array
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.solvers.windows.basis import SPAN, Basis

_LARGEST_WEIGHT = 3e7


class Expansion(NamedTuple):
    """The action to second order about a path."""

    action: float
    gradient: Array
    hessian: Array
    kinetic: Array  # ∫ |mass| δq̇² dt: the positive form against which the other two are measured
    size: float  # of the path itself, in that norm


class Action:
    """S on equal windows, by Gauss quadrature, for paths that join the two endpoints.

    In each window a coordinate is a line between its values at the edges, plus combinations of the
    hidden units that vanish at both edges. The unknowns are the inner edges' values and those
    combinations. A stationary action makes the velocity continuous of its own accord.
    """

    def __init__(self, problem: Problem, basis: Basis, points: int, windows: int) -> None:
        self.problem, self.networks, self.windows = problem, basis.networks, windows
        self.edges = np.linspace(*problem.time, windows + 1)
        half = (self.edges[1] - self.edges[0]) / 2
        s, weights = np.polynomial.legendre.leggauss(points)
        self.times = self.edges[:-1, None] + half * (s + 1)
        self.weights = half * weights
        features = basis.features(s)
        ends = basis.features(np.array(SPAN))[0]
        pinned = _pinned(basis.combinations(2), ends, features[1] * np.sqrt(weights)[:, None])
        to_layer = np.repeat(pinned[None], len(problem.coordinates), axis=0)
        # A combination with weights w has rounding noise εw. Unlike a residual, the action takes
        # that noise for a slope and follows it, so the noisiest combinations are left out.
        quiet = np.logical_and.accumulate(np.abs(to_layer).max(axis=(0, 1)) < _LARGEST_WEIGHT)
        quiet[[0, -1]] = True
        self.to_layer = to_layer[..., quiet]
        # q, q̇ and q̈ by each window's own coefficients: (3, coordinates, points, coefficients).
        self.jets = features[:, None] @ self.to_layer / half ** np.arange(3)[:, None, None, None]

        count, own = len(self.to_layer), self.to_layer.shape[-1]
        each = windows * (own - 1) + 1  # a window's last coefficient is the next one's first
        local = (own - 1) * np.arange(windows)[:, None] + np.arange(own)
        self._index = each * np.arange(count)[:, None, None] + local
        self._fixed = np.zeros((count, each))
        self._fixed[:, 0], self._fixed[:, -1] = problem.initial[:count], problem.boundary.final
        self._free = np.flatnonzero(np.tile((np.arange(each) % (each - 1)) != 0, count))

    def straight_line(self) -> Array:
        values = np.zeros_like(self._fixed)
        values[:, :: self.to_layer.shape[-1] - 1] = np.linspace(
            self._fixed[:, 0], self._fixed[:, -1], self.windows + 1, axis=1
        )
        return values.ravel()[self._free]

    def nearest(self, trajectory: Trajectory) -> Array:
        """The unknowns of the path that is nearest to `trajectory`."""
        velocities = trajectory(self.times.ravel())[1].reshape(-1, *self.times.shape)
        at_edges = trajectory(self.edges)[0]
        values = np.zeros(self._fixed.size)
        for index, slopes, wanted, edges in zip(
            self._index, self.jets[1], velocities, at_edges, strict=True
        ):
            values[index[:, 0]], values[index[:, -1]] = edges[:-1], edges[1:]
            rest = wanted - values[index] @ slopes.T
            values[index[:, 1:-1]] = np.linalg.lstsq(slopes[:, 1:-1], rest.T, rcond=None)[0].T
        return values[self._free]

    def path(self, unknowns: Array) -> Array:
        """q, q̇ and q̈ at `times`: (3, coordinates, windows, points)."""
        return self._coefficients(unknowns) @ self.jets.swapaxes(2, 3)

    def trajectory(self, unknowns: Array) -> Trajectory:
        layers = self._coefficients(unknowns) @ self.to_layer.swapaxes(1, 2)
        return Trajectory(self.networks, SPAN, self.edges, layers.swapaxes(0, 1).copy())

    def slope(self, unknowns: Array) -> tuple[float, Array]:
        """The action and its gradient."""
        action, first, _ = self._lagrangian(unknowns, second=False)
        return action, self._gradient(first)

    def expand(self, unknowns: Array) -> Expansion:
        action, first, second = self._lagrangian(unknowns, second=True)
        count = len(self.to_layer)
        second = second.reshape(2, count, 2, count, *self.times.shape)
        masses = np.zeros_like(second)
        for i in range(count):
            mass = np.abs(second[1, i, 1, i])
            masses[1, i, 1, i] = mass + 1e-6 * mass.max()
        positions, velocities = self.path(unknowns)[:2]
        speeds = velocities**2 + (positions / (self.edges[-1] - self.edges[0])) ** 2
        size = np.sqrt(np.einsum("iiwp,iwp,p->", masses[1, :, 1], speeds, self.weights))
        gradient = self._gradient(first)
        return Expansion(action, gradient, self._form(second), self._form(masses), float(size))

    def _coefficients(self, unknowns: Array) -> Array:
        values = self._fixed.flatten()
        values[self._free] = unknowns
        return values[self._index]

    def _lagrangian(self, unknowns: Array, second: bool) -> tuple[float, Array, Array]:
        """The action, and the derivatives of L by (q, q̇) at each point."""
        state = torch.from_numpy(self.path(unknowns)[:2].reshape(-1, *self.times.shape))
        state.requires_grad_()
        lagrangian = self.problem.dynamics.lagrangian(torch.from_numpy(self.times), state)
        (first,) = torch.autograd.grad(lagrangian.sum(), state, create_graph=second)
        rows = [
            torch.autograd.grad(row.sum(), state, retain_graph=True, materialize_grads=True)[0]
            for row in (first if second else ())
        ]
        action = float((lagrangian.detach().numpy() @ self.weights).sum())
        return action, first.detach().numpy(), np.array([row.numpy() for row in rows])

    def _gradient(self, first: Array) -> Array:
        local = (first.reshape(2, -1, *self.times.shape) * self.weights) @ self.jets[:2]
        total = np.bincount(self._index.ravel(), local.sum(axis=0).ravel())
        return total[self._free].astype(np.float64)

    def _form(self, second: Array) -> Array:
        """The matrix of ∫ δyᵀ·second·δy dt in the unknowns."""
        jets = self.jets[:2]
        local = np.einsum(
            "aipk,aibjwp,bjpl->wikjl", jets * self.weights[:, None], second, jets, optimize=True
        )
        matrix = np.zeros((self._fixed.size, self._fixed.size))
        for index, block in zip(self._index.swapaxes(0, 1), local, strict=True):
            matrix[np.ix_(index.ravel(), index.ravel())] += block.reshape(index.size, -1)
        return matrix[np.ix_(self._free, self._free)]


def _pinned(to_layer: Array, ends: Array, slopes: Array) -> Array:
    """Output layers: a falling line, orthonormal ones that vanish at both edges, a rising line.

    `ends` (2, features) are the features at the edges, and `slopes` their weighted derivatives.
    """
    lines = to_layer[:, :2] @ np.linalg.pinv(ends @ to_layer[:, :2])
    inner = to_layer[:, 2:] - lines @ (ends @ to_layer[:, 2:])
    triangle = np.linalg.qr(slopes @ inner, mode="r")
    inner = scipy.linalg.solve_triangular(triangle, inner.T, trans="T").T
    return np.column_stack((lines[:, 0], inner, lines[:, 1]))
