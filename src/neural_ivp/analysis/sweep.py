"""Go along a path block by block, and shorten the panels that need it."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.analysis.block import Block
from neural_ivp.analysis.coupling import Coupling
from neural_ivp.analysis.flow import Flow, Propagators
from neural_ivp.analysis.modes import excess_length
from neural_ivp.analysis.path import Panels, Path
from neural_ivp.analysis.radau import radau
from neural_ivp.analysis.saltation import Handover

NODES = 32
_STIFF_NODES = 16  # a factorisation's cost is cubic in these, so a stiff panel is halved
_PANELS_OF_ONE_WINDOW = 8
_SMALL = 8  # components of a state whose propagators are cheaper than a loop over the panels
# Coordinates for which one dense factorisation is cheaper than a fine iteration, and a rough one.
_SMALL_AND_STIFF, _SMALL_AND_ROUGH = 24, 12
_LARGE = 16  # coordinates
_BLOCK = 2**18  # numbers in a block's largest array
_MOST_PARTS = 64
_SPARE_PANELS = 2**14  # that refinement may add for a small system, beyond 16 a window
_EPSILON = float(np.finfo(np.float64).eps)


class Sweep:
    """Yields blocks in the order of travel, on which every mode that doesn't decay is resolved.

    A block that the caller passes to `refine`, and that is then cut, comes again in its parts.
    """

    def __init__(self, path: Path, columns: int, loose: bool = False) -> None:
        """`columns` is the number of deviations that are evolved side by side.

        With `loose`, a large system's stiff panels start whole, since few digits are wanted.
        """
        self.path, self.columns = path, columns
        self.coupling = Coupling.of(path.dynamics, path.problem.orders)
        self._stiff_parts = 1 if loose and self.coupling.count > _LARGE else 2
        panels = Panels(radau(NODES), np.arange(len(path.window)), path.begin, path.end)
        if path.whole:
            shares = np.abs(path.end - path.begin)
            panels = panels.split(np.ceil(_PANELS_OF_ONE_WINDOW * shares).astype(np.intp))
        self.budget = 16 * len(panels) + min(_SPARE_PANELS, max(2**8, 2**16 // self.coupling.size))
        self._queue: deque[Panels] = deque()
        self._put_first(panels)

    def __iter__(self) -> Iterator[Block]:
        while self._queue:
            block = Block(self.path, self._queue.popleft(), self.coupling)
            if block.rule.size == NODES and self.coupling.count > 2 and block.stiff.any():
                fewer_nodes = replace(block.panels, rule=radau(_STIFF_NODES))
                self._put_first(fewer_nodes.split(self._stiff_parts))
                continue
            excess = excess_length(block)
            if not self.refine(block, np.where(excess > 1, np.ceil(1.1 * excess), 1)):
                block.unresolved |= excess > 1
                yield block

    @property
    def finished(self) -> bool:
        return not self._queue

    def abandon(self, run: int) -> Iterator[Panels]:
        """Take out the blocks that come next and lie wholly in this run."""
        while self._queue and self.path.run[self._queue[0].segment[-1]] == run:
            yield self._queue.popleft()

    def refine(self, block: Block, parts: Array) -> bool:
        """Cut each panel into so many `parts`, as far as the budget and float64 allow."""
        if not (parts > 1).any():
            return False
        panels = block.panels
        shortest = np.maximum(
            1e-13 * self.path.lengths[panels.segment], 1e3 * _EPSILON * np.abs(block.times[:, -1])
        )
        most = np.minimum(np.abs(block.steps) // shortest, _MOST_PARTS)
        added = np.minimum(parts, most).clip(1).astype(np.intp) - 1
        added[np.cumsum(added) > self.budget] = 0
        if added.any():
            self.budget -= max(int(added.sum()), len(block) // 4)  # all its panels come again
            self._put_first(panels.split(added + 1))
        return bool(added.any())

    def flow(self, block: Block, handover: Handover, accuracy: float, rough: float) -> Flow:
        """Propagators need `accuracy`, since an error in one acts on all that went before.

        An iteration on a stiff panel, which is costly, settles for the accuracy `rough`.
        """
        coupling = self.coupling
        small = coupling.size <= max(_SMALL, self.columns)
        most = _SMALL_AND_ROUGH if rough > 1e-6 else _SMALL_AND_STIFF
        if small or (coupling.count <= most and block.stiff.any()):
            return Propagators(block, handover, accuracy)
        from neural_ivp.analysis.sparse_flow import SparseFlow  # SciPy's sparse parts load slowly

        return SparseFlow(block, handover, rough if block.stiff.all() else accuracy)

    def _put_first(self, panels: Panels) -> None:
        size, count = self.coupling.size, self.coupling.count
        dense = size <= max(_SMALL, self.columns) or count <= _SMALL_AND_STIFF
        width = max(size * self.columns, len(self.coupling.rows))
        if dense:
            width = max(width, count * (size + self.columns))
        blocks = -(-len(panels) // max(1, _BLOCK // (width * panels.rule.size)))
        cuts = len(panels) * np.arange(blocks + 1) // blocks
        self._queue.extendleft(panels[cuts[k] : cuts[k + 1]] for k in reversed(range(blocks)))
