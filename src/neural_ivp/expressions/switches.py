"""The switches of a graph: holding each on a branch, and sliding along a breakpoint.

A switch has an argument g and breakpoints: 0 for `where`, the integers for `floor`, the knots for a
table. Its branch numbers the piece that g is in. A branch of n + 1/2 slides between n and n + 1.

A comparison of what only ever steps, such as `floor(t) < 2`, is no switch of its own: it is worked
out from the branches of those beneath it, and so is exact at a tie.
"""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.expressions.calculus import derivatives
from neural_ivp.expressions.graph import (
    ONE,
    TIME,
    ZERO,
    Node,
    Variable,
    call,
    solve,
    symbol,
    total,
    walk,
    where,
)
from neural_ivp.expressions.operations import Operation
from neural_ivp.expressions.structure import usage
from neural_ivp.expressions.substitution import rebuild
from neural_ivp.expressions.sums import proportions


class Switch(NamedTuple):
    argument: Node
    operation: Operation | None  # which numbers the pieces; None for `where`

    @property
    def branch(self) -> Node:
        g = self.argument
        return call(self.operation, g) if self.operation else where(g, ONE, ZERO)


def switch_of(node: Node) -> Switch | None:
    """The switch that a node operates, if it does."""
    if node.op not in ("where", "floor", "piece") or node.args[0].static:
        return None
    if node.op == "where":
        return Switch(node.args[0], None)
    return Switch(node.args[0], node.operation)


def jumps(node: Node) -> bool:
    """Whether a node's own operation can make it discontinuous. abs, min and max can't."""
    if node.op == "where":
        g, a, b = node.args
        return not g.static and proportions(a - b)[1] != proportions(g)[1]
    return node.op in ("floor", "lookup") and node.operation.jumps and not node.static


class Switches:
    """The distinct switches under some nodes.

    Attributes:
        timed: Which depend on t alone.
        surfaces: For each, the first switch whose argument is a multiple of its own.
        can_slide: Which lie on a surface that depends on the state, and where a node jumps.
        nested: Which have another switch in their argument.
        may_leap: Which can change sign without passing through zero, as at a pole.
        two_sided: Which can slide, and have a branch for the surface itself, as sign has.
        dormant: Which only the `occasional` nodes have. They are never watched, and their branches
            mean nothing until they are settled for an evaluation.
    """

    def __init__(self, roots: Sequence[Node], occasional: Sequence[Node] = ()) -> None:
        self._roots, self._occasional = roots, occasional
        graph = walk([*roots, *occasional])
        nodes = [node for node in graph if node.op in ("where", "floor", "piece", "lookup")]
        stepwise, switched, leaping = _classify(graph if nodes else [])
        found = dict.fromkeys(filter(None, map(switch_of, nodes)))
        # A table's rows stay switches, since its ends are watched.
        self.each = [s for s in found if s.argument not in stepwise or _table_of(s)]
        self.nested = np.array([g in switched for g, _ in self.each], bool)
        self.may_leap = np.array([g in leaping and not op for g, op in self.each], bool)
        self._index = {switch: j for j, switch in enumerate(self.each)}
        self.timed = np.array([g.order < 0 for g, _ in self.each], bool)
        if occasional and self.each:
            watched = set(walk(roots))
            nodes = [node for node in nodes if node in watched]
        awake = set(map(switch_of, nodes))
        self.dormant = np.array([switch not in awake for switch in self.each], bool)
        first: dict[Hashable, tuple[int, float]] = {}
        surfaces, self._reversed = [], []
        forms: dict[Hashable, int] = {}
        self._forms = np.zeros(len(self.each), np.intp)  # like surfaces, but with dormant ones
        for j, switch in enumerate(self.each):
            factor, form = (1.0, switch) if switch.operation else proportions(switch.argument)
            surface, its_factor = first.setdefault(j if self.dormant[j] else form, (j, factor))
            self._forms[j] = forms.setdefault(form, j)
            surfaces.append(surface)
            self._reversed.append(factor * its_factor < 0)
        self.surfaces = np.array(surfaces, np.intp)
        operated = (node.args[1] if node.op == "lookup" else node for node in nodes if jumps(node))
        rough = [surfaces[self._index[s]] for s in map(switch_of, operated) if s in self._index]
        self.can_slide = np.isin(self.surfaces, rough) & ~self.timed
        self.two_sided = self.can_slide & np.isin(self.surfaces, self.surfaces[self._reversed])
        self._within = functools.lru_cache(maxsize=64)(
            lambda rows: self.beneath([self.each[j].argument for j in rows])
        )
        self._stepped: dict[Operation, list[int]] = {}
        for j, (_, operation) in enumerate(self.each):
            if operation:
                self._stepped.setdefault(operation, []).append(j)

    def bounds(self, branches: Array) -> tuple[Array, Array]:
        above = branches > 0
        lower, upper = np.where(above, 0.0, -np.inf), np.where(above, np.inf, 0.0)
        for operation, rows in self._stepped.items():
            assert operation.breaks
            lower[rows], upper[rows] = operation.breaks(branches[rows])
        if (sliding := branches % 1 == 0.5).any():
            on_surface = np.zeros_like(sliding)
            np.logical_or.at(on_surface, self.surfaces, sliding)
            sliding = on_surface[self.surfaces]
            lower[sliding], upper[sliding] = 0.0, 1.0
        lower[self.dormant], upper[self.dormant] = -np.inf, np.inf
        return lower, upper

    def pieces(self, values: Array) -> Array:
        """The branches that arguments with these values are on."""
        pieces = (values > 0).astype(np.float64)
        for operation, rows in self._stepped.items():
            pieces[rows] = operation.numpy(values[rows])
        return pieces

    def between(self, before: Array, after: Array) -> Array:
        """The branches that hold on the breakpoint itself, where the two differ or slide."""
        exact = np.floor(np.minimum(before, after))
        for rows in self._stepped.values():
            exact[rows] = np.ceil(np.maximum(before, after)[rows])
        return np.asarray(exact)

    def exactly(self, branches: Array) -> Array:
        """These branches, with each slide replaced by the branch that owns its breakpoint."""
        return self.between(branches, branches)

    def on_surface(self, branches: Array, stopped: Mask | bool = False) -> Mask:
        """The switches, dormant ones too, whose surface these branches keep the path on.

        So does one that has `stopped` the path at its breakpoint, as where(h > 0, -1, 0) does.
        """
        beside, held = np.zeros((2, *branches.shape), bool)
        np.logical_or.at(beside, self.surfaces, branches != 0)
        rests = (branches % 1 != 0) | (self.two_sided & ~beside[self.surfaces].T).T
        np.logical_or.at(held, self._forms, rests | stopped)
        return np.asarray(held[self._forms])

    def beside(self, branches: Array) -> Array:
        """These branches, with each slide replaced by the lower side of its surface."""
        flipped = np.array(self._reversed).reshape(-1, *[1] * (branches.ndim - 1))
        return np.where(flipped, np.ceil(branches), np.floor(branches))

    def beneath(self, roots: Sequence[Node]) -> Mask:
        """Which switches these nodes operate."""
        found = set(map(switch_of, walk(roots)))
        return np.array([switch in found for switch in self.each], bool)

    def within(self, chosen: Mask) -> Mask:
        """Which switches the arguments of the chosen ones hold."""
        return self._within(tuple(np.flatnonzero(chosen & self.nested).tolist()))

    def outside(self, branches: Array) -> Mask:
        """Which switches are a table's, and lie beyond its ends."""
        outside = np.zeros(branches.shape, bool)
        for operation, rows in self._stepped.items():
            assert operation.breaks
            if operation.label:
                outside[rows] = np.isinf(operation.breaks(np.ceil(branches[rows]))).any(axis=0)
        return outside

    @functools.cached_property
    def in_use(self) -> tuple[Node, ...]:
        """For each table's switch, a node that is zero where no formula takes its value."""
        used = usage(self._occasional) | usage(self._roots)
        return tuple(used[s.branch] if _table_of(s) else ONE for s in self.each)

    def hold(self, roots: Sequence[Node], fixed: Mapping[int, Node] | None = None) -> list[Node]:
        """Read each branch from an input, or from `fixed`, instead of working it out."""
        new: dict[Node, Node] = {}
        for node in walk(roots, lambda node: () if node.static else node.args):
            args = [new.get(arg, arg) for arg in node.args]
            switch = switch_of(node)
            if switch is None or (j := self._index.get(switch)) is None:
                new[node] = rebuild(node, args)
            else:
                branch = (fixed or {}).get(j) or branch_symbol(j)
                new[node] = branch if switch.operation else where(branch, *args[1:])
        return [new[root] for root in roots]

    def slide(
        self,
        roots: Sequence[Node],
        surfaces: Sequence[int],
        force: Sequence[Node],
        rates: Callable[[Sequence[Node]], Mapping[Variable, Node]],
    ) -> tuple[list[Node], dict[int, Node]]:
        """Filippov's motion: mix the sides of each surface such that its g stays constant.

        `rates` gives the state's rates from a force. Returns the mixed roots, and the weight of
        each sliding switch's upper side. On several surfaces at once, their jumps are added.
        """
        members = {s: np.flatnonzero(self.surfaces == s).tolist() for s in surfaces}

        def side(surface: int, upper: bool) -> dict[int, Node]:
            if self.each[surface].operation:
                return {surface: branch_symbol(surface) + (0.5 if upper else -0.5)}
            return {j: ONE if upper != self._reversed[j] else ZERO for j in members[surface]}

        def values(fixed: dict[int, Node]) -> tuple[list[Node], list[Node]]:
            held = self.hold([*force, *roots, *(self.each[s].argument for s in surfaces)], fixed)
            direction = {TIME: ONE, **rates(held[: len(force)])}
            count = len(force) + len(roots)
            return held[len(force) : count], derivatives(held[count:], direction)

        below = {j: node for s in surfaces for j, node in side(s, False).items()}
        base, drift = values(below)
        raised = [values(below | side(s, True)) for s in surfaces]
        n = len(surfaces)
        matrix = [drift[i] - raised[j][1][i] for i in range(n) for j in range(n)]
        if all(entry is ZERO for i, entry in enumerate(matrix) if i % (n + 1)):
            weights = [drift[i] / matrix[i * (n + 1)] for i in range(n)]
        else:
            weights = solve(call("inverse", *matrix), drift)
        sides = list(zip(weights, raised, strict=True))
        mixed = [
            node + total(weight * (upper[i] - node) for weight, (upper, _) in sides)
            for i, node in enumerate(base)
        ]
        # What is the same on both sides, as where(v == 0, 1, 0) is, takes its value on the surface.
        on = {j: ZERO for s in surfaces if not self.each[s].operation for j in members[s]}
        for i, node in enumerate(self.hold(roots, below | on)):
            if all(upper[i] is base[i] for upper, _ in raised):
                mixed[i] = node
        if still := self._held_still(surfaces, rates(force)):
            mixed = [
                ZERO if root in still else node for root, node in zip(roots, mixed, strict=True)
            ]
        return mixed, {
            j: 1 - weight if self._reversed[j] else weight
            for surface, weight in zip(surfaces, weights, strict=True)
            for j in members[surface]
        }

    def _held_still(self, surfaces: Sequence[int], rates: Mapping[Variable, Node]) -> set[Node]:
        """The rates that are exactly zero, since their component alone is a surface's argument."""
        still = set()
        for g in (self.each[surface].argument for surface in surfaces):
            moving = g.symbols & rates.keys()
            if len(moving) == 1 and not g.timed and not self.beneath([g]).any():
                still.add(rates[next(iter(moving))])
        return still


def next_branches(branches: Array, moves: Array) -> Array:
    """The next branch up or down, by the sign of `moves`. That of a slide lies between two."""
    return np.where(
        moves > 0, np.floor(branches + 1), np.where(moves, np.ceil(branches - 1), branches)
    )


def _table_of(switch: Switch) -> str:
    return switch.operation.label if switch.operation else ""


def _classify(graph: Sequence[Node]) -> tuple[set[Node], set[Node], set[Node]]:
    """The nodes that are constant between switches, that hold a switch, and that may leap."""
    stepwise, switched, leaping = set[Node](), set[Node](), set[Node]()
    for node in graph:
        op, args = node.op, node.args
        if node.static:
            stepwise.add(node)
            continue
        flat = op == "where" or (op == "lookup" and not node.operation.degree)
        if op in ("floor", "piece") or (args and stepwise.issuperset(args[flat:])):
            stepwise.add(node)
        if switch_of(node) or not switched.isdisjoint(args):
            switched.add(node)
        inverts = op == "power" and not (args[1].constant or 0) > 0
        inverts |= op == "divide" and args[1] not in stepwise
        if inverts or op in ("tan", "atan2") or not leaping.isdisjoint(args):
            leaping.add(node)
    return stepwise, switched, leaping


def branch_symbol(index: int) -> Node:
    return symbol(Variable("branch", str(index)))
