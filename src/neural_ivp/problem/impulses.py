"""Find where a formula that is differentiated jumps: at given points, or at scattered ones."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp._errors import InputError
from neural_ivp.expressions.graph import Node, Variable
from neural_ivp.expressions.switches import Switches
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.problem import Problem
from neural_ivp.problem.smoothness import Differentiated

# Distances to either side of a switch, as shares of the sizes. The last shows how a formula varies.
_GAPS = np.append(1e-15 * 16.0 ** np.arange(10), 1e-2)
_BLOCK = 2**14  # components of the state times points
_GROSS = 1e-3  # of that variation: a jump that is refused although the path may never meet it


class JumpFinder:
    """Points are (t, *y) as (1 + d, points, 1), and `sizes` are typical ones, in the same shape.

    A point is tested on the switches of one of the `groups`, which share no variable. So a chain
    of many contacts needs only a few points.
    """

    def __init__(self, problem: Problem, formulas: Differentiated) -> None:
        self._formulas, self._table = formulas, Switches(formulas.nodes)
        self._arguments = tuple(switch.argument for switch in self._table.each)
        self._group_of = _independent_groups(self._arguments)
        self.groups = int(self._group_of.max(initial=0)) + 1
        # A jump at the very end of a run changes nothing in it.
        start, (low, high) = problem.initial_time, problem.time
        self._time = [
            end if end == start or math.isinf(end) else end - _margin(start, end)
            for end in (low, high)
        ]

    def onto_switches(self, dynamics: Dynamics, group: Indices, at: Array, sizes: Array) -> Array:
        """Newton's method from each point to the nearest breakpoints."""
        for _ in range(60):
            step = self._directions(dynamics, group, at, sizes)[0]
            at = at + step
            if not (np.abs(step) > 1e-14 * np.maximum(sizes, np.abs(at))).any():
                break
        return at

    def jumps(
        self, dynamics: Dynamics, group: Indices, at: Array, sizes: Array, least: float
    ) -> Mask:
        """At which points there is a jump of more than `least` times the variation nearby."""
        normal, function = self._directions(dynamics, group, at, sizes)[1], dynamics.function
        sides = [at + sign * _GAPS * normal for sign in (1, -1)]
        above, below = ((z[0].clip(*self._time), z[1:]) for z in sides)
        switches, formulas = function(self._arguments), function(self._formulas.nodes)
        upper, lower = (self._table.pieces(switches(*side)) for side in (above, below))
        spanned = (np.abs(upper - lower) > 0) & (self._group_of[:, None] == group)[..., None]
        first = (spanned & (spanned.cumsum(axis=-1) == 1)).any(axis=0)[:, :-2]
        if not first.any():
            return np.zeros(len(group), bool)
        # As the gap closes, the difference shrinks at a kink, grows at a pole, and stays at a jump.
        high, low = formulas(*above), formulas(*below)
        narrow, wide = (high - low)[..., :-2], (high - low)[..., 1:-1]
        stays = (wide == narrow) | (np.abs(wide - narrow) < np.abs(narrow) / 2)
        variation = np.fmax(*(np.abs(side[..., -1:] - side[..., -2:-1]) for side in (high, low)))
        rounding = (formulas.rounding(*above) + formulas.rounding(*below))[..., :-2]
        floor = np.fmax(
            *(np.nan_to_num(each, posinf=0.0) for each in (least * variation, 100 * rounding))
        )
        return np.asarray((first & stays & (np.abs(narrow) > floor)).any(axis=(0, 2)))

    def blocks(self, count: int, components: int) -> list[tuple[Indices, Indices]]:
        """Each of `count` points with each group, a few at a time."""
        pairs = np.arange(count * self.groups)
        parts = min(len(pairs), -(-len(pairs) * components // _BLOCK))
        return [np.divmod(part, self.groups) for part in np.array_split(pairs, parts)]

    def _directions(
        self, dynamics: Dynamics, group: Indices, at: Array, sizes: Array
    ) -> tuple[Array, Array]:
        """Newton's step to the switches of each point's group, and the sum of their normals."""
        function = dynamics.function(self._arguments)
        g = function(at[0], at[1:])
        lower, upper = self._table.bounds(self._table.pieces(g))
        rows, columns, gradient = function.sparse_gradients(at[0], at[1:])
        gradient, squares = gradient * sizes[columns], np.zeros_like(g)
        if not self._formulas.by_time:
            gradient[columns == 0] = 0.0
        np.add.at(squares, rows, gradient**2)
        slope = np.sqrt(squares)
        distance = (g - np.where(g - lower < upper - g, lower, upper)) / slope
        usable = (self._group_of[:, None] == group)[..., None] & np.isfinite(distance + slope)
        parts = np.where(usable[rows], sizes[columns] * gradient / slope[rows], 0.0)
        step, normal = np.zeros((2, *at.shape))
        np.subtract.at(step, columns, np.where(usable, distance, 0.0)[rows] * parts)
        np.add.at(normal, columns, parts)
        return step, normal


@np.errstate(all="ignore")
def check_continuity(problem: Problem) -> None:
    """Refuse the jumps that scattered points show. The estimate finds any other on the path."""
    for formulas in problem.equations.differentiated:
        finder, dynamics = JumpFinder(problem, formulas), problem.unstabilised.for_few_calls()
        low, high = problem.time[0], problem.horizon
        middle = np.array([(low + high) / 2, *problem.initial])[:, None, None]
        sizes = np.array([high - low, *problem.natural_scales.state])[:, None, None]
        generator = np.random.default_rng(0)
        for _, group in finder.blocks(max(6, 512 // (finder.groups * len(sizes))), len(sizes)):
            at = middle + sizes * generator.uniform(-0.5, 0.5, (len(sizes), len(group), 1))
            at = finder.onto_switches(dynamics, group, at, sizes)
            if finder.jumps(dynamics, group, at, sizes, _GROSS).any():
                raise InputError(formulas.message)


def _margin(start: float, end: float) -> float:
    return math.copysign(max(1e-13 * abs(end - start), 4 * math.ulp(end)), end - start)


def _independent_groups(arguments: Sequence[Node]) -> Indices:
    """Number the switches such that those with one number share no variable."""
    taken: dict[Variable, set[int]] = {}
    groups = []
    for g in arguments:
        used = [taken.setdefault(v, set()) for v in g.symbols if v.kind != "parameter"]
        group = next(n for n in itertools.count() if not any(n in each for each in used))
        for each in used:
            each.add(group)
        groups.append(group)
    return np.array(groups, np.intp)
