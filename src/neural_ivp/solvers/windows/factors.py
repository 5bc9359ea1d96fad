"""Solve a stiff window's linearised equations, x D − τ J x = r, for x of shape (state, nodes).

D differentiates along the window. A small system takes J at every node, in one dense matrix. A
large one freezes J, and D's Schur form then leaves one n × n matrix for each pair of nodes.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.linalg import lapack, schur
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from neural_ivp._arrays import Array
from neural_ivp.solvers.windows.sparsity import Sparsity

Solve = Callable[[np.ndarray], np.ndarray]


class Factoriser:
    """Each method takes the entries of τJ, and returns the function from r to x."""

    def __init__(self, sparsity: Sparsity, derivative: Array) -> None:
        self._sparsity, self._derivative = sparsity, derivative

    def at_every_node(self, entries: Array) -> Solve:
        """`entries` is (entries, nodes)."""
        sparsity, nodes = self._sparsity, np.arange(len(self._derivative))
        each = np.arange(sparsity.size)
        transposed = np.zeros((len(each), len(nodes)) * 2)
        transposed[each, :, each] = self._derivative
        transposed[sparsity.columns[:, None], nodes, sparsity.rows[:, None], nodes] -= entries
        matrix = transposed.reshape(len(each) * len(nodes), -1).T
        lu, pivots, _ = lapack.dgetrf(matrix, overwrite_a=True)
        return lambda r: lapack.dgetrs(lu, pivots, r.ravel())[0].reshape(r.shape)

    def frozen(self, entries: Array) -> Solve:
        """`entries` is (entries,)."""
        triangle, rotation, blocks = self._schur
        factorise = self._banded(entries) if self._band else self._general(entries)
        solvers = [factorise(shift) for _, shift, _, _ in blocks]

        def solve(r: Array) -> Array:
            x = rotation.T @ r.T
            for (own, _, into, out_of), shifted in zip(blocks, solvers, strict=True):
                known = x[own] - triangle[: own.start, own].T @ x[: own.start]
                x[own] = (out_of[:, None] * shifted(into @ known)).real
            return (rotation @ x).T

        return solve

    @cached_property
    def _schur(self) -> tuple[Array, Array, list[tuple[slice, complex, np.ndarray, np.ndarray]]]:
        """D's real Schur form. One complex vector stands for each 2 × 2 block's conjugate pair."""
        triangle, rotation = schur(self._derivative)
        blocks, first = [], 0
        while first < len(triangle):
            size = 2 if first + 1 < len(triangle) and triangle[first + 1, first] else 1
            own = slice(first, first + size)
            shifts, vectors = np.linalg.eig(triangle[own, own].T)
            into = np.linalg.inv(vectors)[0].astype(complex)
            blocks.append((own, complex(shifts[0]), into, size * vectors[:, 0]))
            first += size
        return triangle, rotation, blocks

    @cached_property
    def _band(self) -> tuple[np.ndarray, np.ndarray, int, int] | None:
        """An order that puts the entries near the diagonal, its inverse, and the band's widths."""
        rows, columns, size = self._sparsity.rows, self._sparsity.columns, self._sparsity.size
        graph = scipy.sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (size, size))
        order = reverse_cuthill_mckee(graph)
        place = np.argsort(order)
        offsets = place[rows] - place[columns]
        below, above = int(offsets.max(initial=0)), -int(offsets.min(initial=0))
        narrow = below + above <= max(100, 4 * len(rows) / size)
        return (order, place, below, above) if narrow else None

    def _banded(self, entries: Array) -> Callable[[complex], Solve]:
        assert self._band is not None
        order, place, below, above = self._band
        rows, columns = place[self._sparsity.rows], place[self._sparsity.columns]
        band = np.zeros((2 * below + above + 1, len(order)), complex, order="F")
        band[below + above + rows - columns, columns] = -entries

        def factorise(shift: complex) -> Solve:
            shifted = band.copy(order="F")
            shifted[below + above] += shift
            lu, pivots, _ = lapack.zgbtrf(shifted, below, above, overwrite_ab=True)
            return lambda r: lapack.zgbtrs(lu, below, above, r[order], pivots)[0][place]

        return factorise

    def _general(self, entries: Array) -> Callable[[complex], Solve]:
        sparsity = self._sparsity
        identity = scipy.sparse.identity(sparsity.size, format="csc")
        matrix = scipy.sparse.csc_matrix(
            (entries, (sparsity.rows, sparsity.columns)), identity.shape
        )

        def factorise(shift: complex) -> Solve:
            try:
                return splu(shift * identity - matrix, permc_spec="MMD_AT_PLUS_A").solve
            except RuntimeError:  # singular: the window is refused, and a shorter one is not
                return lambda r: r * np.nan

        return factorise
