"""How small deviations from a path evolve across a block of panels.

On each panel the unknown is w, the panel's length times the deviation's highest derivative at the
nodes. With S the rule's integral, w = source + K₀ S w + K₁ S² w, where K₀ holds the derivatives of
the force by velocities and first-order coordinates, and K₁ those by positions.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.analysis.block import Block
from neural_ivp.analysis.saltation import Handover

MOST_ITERATIONS = 80
_CACHE = 2**14  # numbers in one array of an iteration
_MATRICES = 2**21  # numbers in one batch of collocation matrices


class Flow(ABC):
    """`failed` marks the panels whose equations could not be solved to the relative `accuracy`."""

    def __init__(self, block: Block, handover: Handover, accuracy: float) -> None:
        self.block, self.handover, self.accuracy = block, handover, accuracy
        self.failed: Mask = np.zeros(len(block), bool)
        powers = block.steps ** (1 + block.coupling.level[:, None])
        self._entries = block.jacobian * powers[..., None]

    def evolve(self, start: Array, forcing: Array | None, kicks: Array) -> Array:
        """Evolve several deviations side by side. Returns (state, columns, panels, points).

        `start` is (state, columns), and `forcing` (coordinates, columns, panels, nodes), for the
        first few columns. Each panel takes the deviation through the handover, and then adds its
        `kicks` (panels, state, columns).
        """
        block, layout, rule = self.block, self.block.layout, self.block.rule
        steps = block.steps[:, None]
        entries, w = self._solve(start, None if forcing is None else forcing * steps, kicks)
        entries, points = entries.transpose(1, 2, 0)[..., None], rule.size + 1
        response = np.empty((len(start), *w.shape[1:-1], points))
        mixed = 0 < len(layout.second) < len(w)
        # Without mixed orders the rows are slices, and no large array is copied.
        driven = np.empty((*w.shape[:-1], points)) if mixed else response[-len(w) :]
        np.matmul(w.reshape(-1, rule.size), rule.once, out=driven.reshape(-1, points))
        driven += entries[layout.driven]
        if mixed:
            response[layout.driven] = driven
        if len(layout.second):
            velocities = response[len(w) :]
            positions = np.empty_like(velocities) if mixed else response[: len(w)]
            np.matmul(
                velocities.reshape(-1, points)[:, 1:], rule.once, out=positions.reshape(-1, points)
            )
            positions *= steps
            positions += entries[layout.second]
            if mixed:
                response[layout.second] = positions
        return response

    @abstractmethod
    def _solve(self, start: Array, source: Array | None, kicks: Array) -> tuple[Array, Array]:
        """The deviation as each panel begins, shaped like `kicks`, and w, like a forcing."""

    def _expected_iterations(self, reach: float) -> int:
        """Somewhat fewer than Picard's iteration needs at worst, where testing may begin."""
        order, terms, size = 1 + self.block.coupling.levels[0], 0, 1.0
        while size > self.accuracy and terms < MOST_ITERATIONS:
            terms += 1
            size *= reach / terms
        return math.ceil(0.75 * terms / order)


class Propagators(Flow):
    """For a small system: solve all panels at once from every start, and then chain them."""

    _free: Array | None = None  # w for each unit deviation at a panel's start

    def transfers(self) -> Array:
        """From the end of one panel to the end of the next: (panels, state, state)."""
        if self._free is None:
            self._collocate(None)
        return self._transfers

    def _solve(self, start: Array, source: Array | None, kicks: Array) -> tuple[Array, Array]:
        forced = self._collocate(source) if source is not None or self._free is None else None
        assert self._free is not None
        gains = self._across @ kicks
        if forced is not None:
            gains[..., : forced.shape[1]] += self._exits(forced)
        arrivals = _chain(self._transfers, gains, start, self.handover.fresh)
        entries = self.handover.apply(arrivals) + kicks
        w = np.empty((len(self._free), kicks.shape[2], *self._free.shape[2:]))
        np.matmul(
            entries.mT[:, None], self._free.transpose(2, 0, 1, 3), out=w.transpose(2, 0, 1, 3)
        )
        if forced is not None:
            w[:, : forced.shape[1]] += forced
        return entries, w

    def _collocate(self, source: Array | None) -> Array | None:
        """The w that `source` causes. The first call also finds the propagators."""
        if self._free is not None:
            assert source is not None
            return self._invert(source)
        block, coupling, second = self.block, self.block.coupling, self.block.layout.second
        size, columns = coupling.size, 0 if source is None else source.shape[1]
        sources = np.zeros((coupling.count, size + columns, *block.force.shape[1:]))
        sources[coupling.rows, coupling.columns] = block.jacobian * block.steps[:, None]
        if len(second):
            drift = np.outer(block.steps, block.rule.nodes)
            sources[:, coupling.count : size] += sources[:, second] * drift
        if source is not None:
            sources[:, size:] = source
        w = self._invert(sources)
        self._free = w[:, :size]
        self._across = self._exits(self._free) + np.eye(size)
        self._across[:, second, block.layout.driven[second]] += block.steps[:, None]
        self._transfers = self._across
        if self.handover.crossings:
            identities = np.broadcast_to(np.eye(size), self._across.shape)
            self._transfers = self._across @ self.handover.apply(identities)
        return w[:, size:] if columns else None

    def _exits(self, w: Array) -> Array:
        """What w adds to the deviation by each panel's end: (panels, state, columns)."""
        layout, rule = self.block.layout, self.block.rule
        once, twice = np.moveaxis(w @ rule.integrals[:, -1].T, (3, 2), (0, 1))
        exits = np.empty((w.shape[2], len(layout.coordinate), w.shape[1]))
        exits[:, layout.driven] = once
        exits[:, layout.second] = twice[:, layout.second] * self.block.steps[:, None, None]
        return exits

    def _invert(self, sources: Array) -> Array:
        w = None if self.block.stiff.any() else self._iterate(sources)
        return self._factorise(sources) if w is None else w

    def _iterate(self, sources: Array) -> Array | None:
        """Picard's iteration, on as many panels at a time as fit the cache. None if too slow."""
        w, size = np.empty_like(sources), max(1, _CACHE // sources[:, :, 0].size)
        for first in range(0, len(self.block), size):
            part = slice(first, first + size)
            if (series := self._sum_series(sources[:, :, part].copy(), part)) is None:
                return None
            w[:, :, part] = series
        return w

    def _sum_series(self, term: Array, part: slice) -> Array | None:
        block, coupling, rule = self.block, self.block.coupling, self.block.rule
        count, levels = coupling.count, coupling.levels
        matrix = np.zeros((count, len(levels) * count, *term.shape[2:]))
        matrix[coupling.rows, coupling.stacked] = self._entries[:, part]
        integrals = np.ascontiguousarray(rule.integrals[levels].mT)
        units = block.scales[block.layout.driven, None, part]
        first_test = self._expected_iterations(block.reach[part].max())
        w, flat = term.copy(), term.reshape(-1, rule.size)
        integrated = np.empty((len(levels), *flat.shape))
        stacked = integrated.reshape(-1, *term.shape[1:])
        for iteration in range(MOST_ITERATIONS):
            np.matmul(flat, integrals, out=integrated)
            np.einsum("ijpn,jcpn->icpn", matrix, stacked, out=term)
            w += term
            if iteration >= first_test and (iteration - first_test) % 2 == 0:
                change, size = ((np.abs(q) @ rule.weights / units).max(axis=0) for q in (term, w))
                if not (change > self.accuracy * size).any():
                    return w
        return None

    def _factorise(self, sources: Array) -> Array:
        block, coupling, rule = self.block, self.block.coupling, self.block.rule
        count, unknowns = coupling.count, coupling.count * rule.size
        units = block.scales[block.layout.driven]
        entries = self._entries * (units[coupling.source] / units[coupling.rows])[..., None]
        known = (sources / units[:, None, :, None]).transpose(2, 0, 3, 1)
        w, each = np.empty(known.shape), np.arange(unknowns)
        size = max(1, _MATRICES // unknowns**2)
        for first in range(0, len(block), size):
            part = slice(first, first + size)
            matrix: Array = np.zeros((len(w[part]), count, rule.size, count, rule.size))
            for level in coupling.levels:
                own = coupling.level == level
                terms = entries[own, part, :, None] * rule.integrals[level]
                matrix[:, coupling.rows[own], :, coupling.source[own]] -= terms
            matrix = matrix.reshape(-1, unknowns, unknowns)
            matrix[:, each, each] += 1
            try:
                solved = np.linalg.solve(matrix, known[part].reshape(len(matrix), unknowns, -1))
                w[part] = solved.reshape(w[part].shape)
            except np.linalg.LinAlgError:
                w[part], self.failed[part] = np.nan, True
        return np.multiply(w.transpose(1, 3, 0, 2), units[:, None, :, None], order="C")


def _chain(transfers: Array, gains: Array, start: Array, fresh: Mask) -> Array:
    """The deviation that arrives at each panel. All runs advance together, a panel at a time."""
    run = np.cumsum(fresh) - fresh[0]
    rank = np.arange(len(run)) - np.searchsorted(run, run)
    shape = rank.max() + 1, run[-1] + 1
    matrices, arrivals = (
        np.zeros(shape + transfers.shape[1:]),
        np.zeros((shape[0] + 1, shape[1], *start.shape)),
    )
    matrices[rank, run], arrivals[rank + 1, run] = transfers, gains
    if not fresh[0]:
        arrivals[0, 0] = start
    for matrix, earlier, later in zip(matrices[:-1], arrivals, arrivals[1:], strict=False):
        later += matrix @ earlier
    return arrivals[rank, run]
