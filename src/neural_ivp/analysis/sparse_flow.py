"""The flow of a large system: panel after panel, at a cost linear in the Jacobian's entries."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from neural_ivp._arrays import Array
from neural_ivp.analysis.coupling import Coupling
from neural_ivp.analysis.flow import MOST_ITERATIONS, Flow
from neural_ivp.expressions.layered import accumulator

Solve = Callable[[np.ndarray], np.ndarray]

_MOST_STIFF_ITERATIONS = 25
_WIDEST_BAND = 100


class SparseFlow(Flow):
    """Picard's iteration, preconditioned on a stiff panel by the equations of its mean Jacobian.

    Within a panel, arrays are (nodes × coordinates, columns).
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        coupling, rule = self.block.coupling, self.block.rule
        order, self._indices, self._pointers = _node_by_node(coupling, rule.size)
        self._matrices = self._entries[order].transpose(1, 2, 0).reshape(len(self.block), -1)
        self._integrals = rule.integrals[coupling.levels].reshape(-1, rule.size)
        self._preconditioners: dict[int, Solve] = {}

    def _solve(self, start: Array, source: Array | None, kicks: Array) -> tuple[Array, Array]:
        block, layout, rule = self.block, self.block.layout, self.block.rule
        second, count, columns = layout.second, block.coupling.count, start.shape[1]
        entries, w = np.empty_like(kicks), np.empty((count, columns, len(block), rule.size))
        levels = block.coupling.levels
        # Fresh arrays of this size would cost more in page faults than the products do.
        stacked = np.empty((len(levels), rule.size, count, columns))
        known = np.empty((rule.size * count, columns))
        deviation = start
        for panel, step in enumerate(block.steps):
            entries[panel] = entry = self.handover.apply_to(panel, deviation) + kicks[panel]
            for level, motion in zip(levels, stacked, strict=True):  # as it would be with no force
                if level == 0:
                    motion[:] = entry[layout.driven]
                else:
                    line = np.zeros((2, count, columns))
                    line[:, second] = entry[second] / step, entry[count:]
                    np.multiply(rule.nodes[:, None, None], line[1], out=motion)
                    motion += line[0]
            self._multiply(panel, stacked, known)
            if source is not None:
                known[:, : source.shape[1]] += (
                    source[:, :, panel].transpose(2, 0, 1).reshape(len(known), -1)
                )
            solved = self._collocate(panel, known, stacked).reshape(rule.size, count, columns)
            w[:, :, panel] = solved.transpose(1, 2, 0)
            once, twice = (rule.integrals[:, -1] @ solved.reshape(rule.size, -1)).reshape(
                2, count, -1
            )
            deviation = entry.copy()
            deviation[layout.driven] += once
            if len(second):
                deviation[second] += step * (entry[count:] + twice[second])
        return entries, w

    def _multiply(self, panel: int, stacked: Array, out: Array) -> Array:
        """K times the integrals, (levels, nodes, coordinates, columns)."""
        out.fill(0.0)
        shape = len(out), len(stacked) * len(out), out.shape[1]
        matrix = self._pointers, self._indices, self._matrices[panel]
        accumulator()(*shape, *matrix, stacked.ravel(), out.ravel())
        return out

    def _collocate(self, panel: int, known: Array, stacked: Array) -> Array:
        """`stacked` is room for the integrals."""
        block, nodes = self.block, self.block.rule.size
        units = block.scales[block.layout.driven, panel, None]

        product, room = np.empty_like(known), stacked.reshape(len(self._integrals), -1)

        def coupled(w: Array) -> Array:
            np.matmul(self._integrals, w.reshape(nodes, -1), out=room)
            return self._multiply(panel, stacked, product)

        def size(w: Array) -> Array:
            means = block.rule.weights @ np.abs(w.reshape(nodes, -1), out=room[:nodes])
            return np.asarray((means.reshape(len(units), -1) / units).max(axis=0))

        if not block.stiff[panel]:
            first_test = self._expected_iterations(block.reach[panel])
            w, term = known.copy(), known
            for iteration in range(MOST_ITERATIONS):
                term = coupled(term)
                w += term
                due = iteration >= first_test and (iteration - first_test) % 2 == 0
                if due and not (size(term) > self.accuracy * size(w)).any():
                    return w
        if panel not in self._preconditioners:
            self._preconditioners[panel] = self._precondition(panel)
        solve = self._preconditioners[panel]
        w = solve(known)
        for _ in range(_MOST_STIFF_ITERATIONS):
            change = solve(known + coupled(w) - w)
            w += change
            # The slowest part shrinks by a factor each time, so the next change would be less.
            if not (size(change) > 30 * self.accuracy * size(w)).any():
                break
        else:
            self.failed[panel] = True
        self.failed[panel] |= np.isfinite(known).all() and not np.isfinite(w).all()
        return w

    def _precondition(self, panel: int) -> Solve:
        """In the eigenvectors of the rule's integral, the nodes' equations come apart."""
        block, coupling = self.block, self.block.coupling
        roots, into, out_of = block.rule.modes
        units = block.scales[block.layout.driven, panel]
        mean = self._entries[:, panel] @ block.rule.weights
        entries = -mean * units[coupling.source] / units[coupling.rows]
        solve = _factorise(coupling, entries * roots[:, None] ** (1 + coupling.level))

        def precondition(known: Array) -> Array:
            shape = -1, len(units), known.shape[1]
            modes = into @ (known.reshape(shape) / units[:, None]).reshape(block.rule.size, -1)
            solved = solve(modes.reshape(shape)).reshape(len(roots), -1)
            return ((out_of @ solved).real.reshape(shape) * units[:, None]).reshape(known.shape)

        return precondition


@lru_cache(maxsize=4)
def _node_by_node(coupling: Coupling, nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entries' order, and the indices and pointers of K as one CSR matrix for all nodes."""
    order, count = np.argsort(coupling.rows, kind="stable"), coupling.count
    level, source = np.divmod(coupling.stacked[order], count)
    indices = (level * nodes + np.arange(nodes)[:, None]) * count + source
    lengths = np.tile(np.bincount(coupling.rows, minlength=count), nodes)
    return (
        order,
        indices.ravel().astype(np.int32),
        np.append(0, np.cumsum(lengths)).astype(np.int32),
    )


def _factorise(coupling: Coupling, entries: np.ndarray) -> Solve:
    """Solve with I + each row of `entries` as a matrix, for (matrices, coordinates, columns)."""
    order, place, below, above = _band(coupling)
    size, shifts = len(entries) * coupling.count, coupling.count * np.arange(len(entries))[:, None]
    rows, columns = place[coupling.rows] + shifts, place[coupling.source] + shifts
    if below + above <= max(_WIDEST_BAND, 4 * len(coupling.rows) / coupling.count):
        band = np.zeros((2 * below + above + 1, size), complex, order="F")
        band[below + above] = 1
        np.add.at(band, (below + above + rows - columns, columns), entries)
        lu, pivots, _ = lapack.zgbtrf(band, below, above, overwrite_ab=True)

        def solve(known: np.ndarray) -> np.ndarray:
            return np.asarray(lapack.zgbtrs(lu, below, above, known, pivots)[0])

    else:
        each = np.arange(size)
        indices = np.append(rows, each), np.append(columns, each)
        try:
            matrix = csc_array((np.append(entries, np.ones(size)), indices))
            solve = splu(matrix, permc_spec="MMD_AT_PLUS_A").solve
        except RuntimeError:  # singular, which a shorter panel is not
            return lambda known: known * np.nan
    return lambda known: solve(known[:, order].reshape(size, -1)).reshape(known.shape)[:, place]


@lru_cache(maxsize=4)
def _band(coupling: Coupling) -> tuple[np.ndarray, np.ndarray, int, int]:
    """An order that puts the entries near the diagonal, its inverse, and the band's two widths."""
    pairs = coupling.rows.astype(np.int32), coupling.source.astype(np.int32)
    order = reverse_cuthill_mckee(csr_array((np.ones(len(pairs[0])), pairs), (coupling.count,) * 2))
    place = np.argsort(order)
    offsets = place[coupling.rows] - place[coupling.source]
    return order, place, int(offsets.max(initial=0)), -int(offsets.min(initial=0))
