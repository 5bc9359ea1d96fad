"""The directions in which a solution can deviate: along its constraints, and in no counter."""

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.analysis.block import Block
from neural_ivp.analysis.path import Path
from neural_ivp.expressions.calculus import partial
from neural_ivp.expressions.graph import ONE, ZERO, Variable, symbol, symbols_of
from neural_ivp.problem import Dynamics
from neural_ivp.problem.equations import Equations


class Tangents:
    """Deviations in `size` coordinates. Those off the constraints only show their stabilisation.

    A deviation's length leaves out the algebraic coordinates, which follow the others.
    """

    def __init__(self, path: Path) -> None:
        equations = path.problem.equations
        self._held = (
            *(each.node for stage in equations.stages for each in stage.invariants),
            *(symbol(q) - node for q, node in equations.explicit.items()),
            *map(symbol, _counters(equations)),
        )
        self._path, self.size = path, len(equations.state) - len(self._held)
        self._measured = np.array([q.name not in equations.algebraic for q in equations.state])
        self._last = np.zeros((1, len(equations.state), self.size))

    def restrict(self, block: Block, transfers: Array) -> Array:
        """The panels' transfers in these coordinates. Blocks must come in the order of travel."""
        if not self._held:
            return transfers
        path, opens = self._path, block.opens_run
        t, y = block.times[:, -1:], block.sampled[..., -1:]
        ends = self._bases(block.dynamics, t, y, block.branches)
        starts, self._last = np.concatenate((self._last, ends[:-1])), ends[-1:]
        if len(members := block.member[opens]):
            t, y = block.times[opens, :1], path.initial[:, members, None]
            starts[opens] = self._bases(path.dynamics.take(members), t, y, None)
        return np.asarray(ends[:, self._measured].mT @ (transfers @ starts)[:, self._measured])

    def _bases(self, dynamics: Dynamics, t: Array, y: Array, branches: Array | None) -> Array:
        """(points, state, size), orthonormal in the components that are measured."""
        normals = dynamics.function(self._held).gradients(t, y, branches)[1][..., 0]
        bases = np.linalg.qr(np.nan_to_num(normals.T), mode="complete").Q[..., len(self._held) :]
        triangles = np.linalg.qr(bases[:, self._measured], mode="r")
        return np.asarray(bases @ np.linalg.pinv(triangles, rcond=0))


def _counters(equations: Equations) -> list[Variable]:
    """The coordinates that only events add to, and that no force and no other reset reads."""
    still = zip(equations.state, equations.orders, equations.force, strict=False)
    counters = {q for q, order, force in still if order == 1 and force is ZERO}
    changes = [each for reaction in equations.reactions for each in reaction.changes.items()]
    counters &= {q for q, _ in changes}
    for q, node in changes if counters else ():
        others = {v for v in node.symbols if v != q and v.kind == "coordinate"}
        counters -= others
        if others or partial(node, q) is not ONE:
            counters.discard(q)
    return sorted(counters - symbols_of(equations.force)) if counters else []
