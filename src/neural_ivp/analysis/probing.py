"""Look between a panel's nodes for whatever they could miss.

The force is enclosed over a complex disc about each node. Where that enclosure is tame, the force
is analytic there and no larger than its samples suggest, so that they hide nothing. Every other
cell is bisected until its parts are tame, and the force is sampled on the way down. A wild
enclosure alone proves nothing, since the singularity may be removable, as in sin(x)/x.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.analysis.block import Block
from neural_ivp.analysis.path import Indices
from neural_ivp.analysis.switching import force_jump, margins
from neural_ivp.problem import Dynamics

Watched = Callable[[Dynamics, Array, Array, Array | None], Array]
"""A function of t, y and the branches that is integrated along the path: (rows, *batch)."""

_REACH = 1.5  # a disc's radius, in spacings of the samples
_TAME = 1e3
_PARTS = 8
_CENTRES = (np.arange(_PARTS) + 0.5) / _PARTS
_CELLS, _CELLS_PER_PANEL = 2**14, 2**8  # that may be bisected
_CHUNK = 2**18
_EPSILON = float(np.finfo(np.float64).eps)


class Findings(NamedTuple):
    impulse: Array  # of what the nodes miss: (rows, panels)
    undecided: Mask  # the panels in which wild cells are left


class _Cells(NamedTuple):
    panel: Indices
    low: Array  # as a fraction of the panel
    width: Array

    def take(self, some: slice) -> "_Cells":
        return _Cells(self.panel[some], self.low[some], self.width[some])


def probe(block: Block, watched: Watched | None = None) -> Findings | None:
    """None if every enclosure is tame. `watched` is the force unless it is given."""
    if block.dynamics.is_polynomial:
        return None
    rule, every = block.rule, np.arange(len(block))
    spacings = (_spacing(q)[..., 1:] for q in (block.times, block.sampled))
    wild = _is_wild(block, every, *block.at_nodes[:2], *spacings)
    panels, nodes = np.nonzero(wild & ~block.undefined[:, None])
    if not len(panels):
        return None
    cuts = np.concatenate(([0.0], (rule.nodes[1:] + rule.nodes[:-1]) / 2, [1.0]))
    search = _Search(block, watched)
    pending = [_Cells(panels, cuts[nodes], np.diff(cuts)[nodes])]
    budget = _CELLS + _CELLS_PER_PANEL * len(block)
    size = max(8, _CHUNK // (rule.size * max(len(search.values), len(block.sampled))))
    undecided = np.zeros(len(block), bool)
    while pending:
        cells = pending.pop()
        if len(cells.panel) > size:
            pending.append(cells.take(slice(size, None)))
            cells = cells.take(slice(size))
        if (budget := budget - len(cells.panel)) < 0:
            undecided[cells.panel] = True
        elif len((cells := search.bisect(cells)).panel):
            pending.append(cells)
    return Findings(search.impulse, undecided)


class _Search:
    """Compares a function inside cells with the polynomial through its values at the nodes."""

    def __init__(self, block: Block, watched: Watched | None) -> None:
        self.block, self.watched = block, watched
        values = block.force if watched is None else watched(block.dynamics, *block.at_nodes)
        self.values = block.rule.with_start(np.nan_to_num(values, posinf=0.0, neginf=0.0))
        self.seen = 30 * block.rule.tails(self.values)[0] + 1e-13 * np.abs(self.values).max(axis=-1)
        self.impulse = np.zeros(self.seen.shape)

    def bisect(self, cells: _Cells) -> _Cells:
        """Sample the cells' parts, and return those that are still wild."""
        block, panels = self.block, cells.panel
        fractions = cells.low[:, None] + cells.width[:, None] * _CENTRES
        weights = block.rule.interpolation(fractions)
        t, y = block.between(panels, fractions, weights)
        dt = cells.width * np.abs(block.steps[panels]) / _PARTS
        excess = self._excess(panels, t, y, block.interpolate(self.values, panels, weights))
        np.add.at(self.impulse.T, panels, (excess.sum(axis=-1) * dt).T)
        # Once rounding hides how a component changes, or t itself, there is no more to be seen.
        dy = _spacing(y)
        dy[dy < 100 * _EPSILON * block.peaks[:, panels, None]] = 0.0
        wild = _is_wild(block, panels, t, y, np.broadcast_to(dt[:, None], t.shape), dy)
        divisible = (dt > 4 * _EPSILON * np.abs(t[:, 0])) & (cells.width > 100 * _EPSILON)
        cell, part = np.nonzero(wild & divisible[:, None])
        width = cells.width[cell] / _PARTS
        return _Cells(panels[cell], cells.low[cell] + part * width, width)

    def _excess(self, panels: Indices, t: Array, y: Array, expected: Array) -> Array:
        block = self.block
        dynamics = block.dynamics.take(panels)
        branches = None if block.branches is None else block.branches[:, panels]
        values = (self.watched or type(dynamics).force)(dynamics, t, y, branches)
        excess = np.abs(values - expected) - self.seen[:, panels, None]
        if self.watched is None:
            slack = (block.noise + 1e-13 * block.peaks)[:, panels, None]
            jacobian = np.nan_to_num(np.abs(dynamics.jacobian(t, y, branches)), posinf=0.0)
            excess -= 10 * dynamics.rounding(t, y, branches) + block.coupling.multiply(
                jacobian, slack
            )
        excess = np.nan_to_num(excess, posinf=0.0).clip(0.0)
        if self.watched is None and branches is not None:
            margin, upwards = margins(block, panels, t, y)
            outside = margin < -1e-9 * self._typical_margins()[:, panels, None]
            cell, part = np.nonzero(outside.any(axis=0))
            if len(cell):
                at = ..., cell, part, None
                jump = force_jump(block, panels[cell], t[at], y[at], outside[at], upwards[at])
                excess[:, cell, part] += jump
        return np.asarray(excess)

    def _typical_margins(self) -> Array:
        block = self.block
        margin = margins(block, np.arange(len(block)), block.times, block.sampled)[0]
        return np.asarray(np.median(np.nan_to_num(np.abs(margin)), axis=-1))


def _spacing(values: Array) -> Array:
    """The larger of the changes to either neighbour."""
    steps = np.abs(np.diff(values))
    spacing = np.concatenate((steps[..., :1], steps), axis=-1)
    np.maximum(spacing[..., :-1], steps, out=spacing[..., :-1])
    return spacing


def _is_wild(block: Block, panels: Indices, t: Array, y: Array, dt: Array, dy: Array) -> Mask:
    """Whether an enclosure far exceeds the samples, and also what a linear function's would be."""
    dynamics = block.dynamics.take(panels)
    branches = None if block.branches is None else block.branches[:, panels]

    def enclose(reach: float) -> tuple[Array, Array]:
        balls = dynamics.enclose(t, reach * dt, y, reach * dy, branches)
        if branches is None:
            return balls.force, balls.force_radius
        return np.vstack((balls.force, balls.switches)), np.vstack(
            (balls.force_radius, balls.switch_radius)
        )

    centres, radii = enclose(_REACH)
    allowed = _TAME * np.fmax.reduce(np.abs(centres), axis=-1)
    negligible = 0.1 * _EPSILON * block.peaks[block.layout.driven] / np.abs(block.steps)
    allowed[: len(negligible)] += negligible[:, panels]
    wild = ~(radii < np.inf) | (radii > allowed[..., None])
    if wild.any():
        tame = (radii < np.inf) & (radii <= _TAME * 16 * enclose(_REACH / 16)[1])
        wild &= ~tame & np.isfinite(centres)
    return np.asarray(wild.any(axis=0))
