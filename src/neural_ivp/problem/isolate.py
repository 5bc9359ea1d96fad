"""Solve implicit equations for their highest derivatives, one small block at a time."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp.expressions.calculus import jacobian
from neural_ivp.expressions.graph import ZERO, Node, Variable, call, solve, walk
from neural_ivp.expressions.substitution import rebuild
from neural_ivp.expressions.syntax import primed
from neural_ivp.problem.matching import blocks, match

_NONE: frozenset[int] = frozenset()
# The argument from which on an operation is judged by its slope. Any other is not linear.
_LINEAR_FROM = {"add": 0, "multiply": 0, "divide": 0, "where": 1}


class Residual(NamedTuple):
    """An expression that must vanish, and the start of a message about it."""

    node: Node
    origin: str


class Block(NamedTuple):
    """Highest derivatives that have to be found together, and their mass matrix row by row."""

    unknowns: tuple[Variable, ...]
    mass: tuple[Node, ...]


class NonlinearError(InputError):
    """An equation is not linear in `unknowns`."""

    def __init__(self, origin: str, unknowns: Sequence[Variable]) -> None:
        super().__init__(
            f"{origin} is not linear in {listing(unknowns)}. Solve it for its highest derivative, "
            "choosing the branch that you mean."
        )
        self.unknowns = unknowns


def listing(unknowns: Collection[Variable]) -> str:
    names = list(dict.fromkeys(primed(unknown.name, unknown.order) for unknown in unknowns))
    return ", ".join(names if len(names) <= 6 else [*names[:5], "…"])


class Dependence:
    """The unknowns in each node, by their indices. Shared terms are searched only once."""

    def __init__(self, unknowns: Sequence[Variable]) -> None:
        self._index = {unknown: i for i, unknown in enumerate(unknowns)}
        self._lowest = min((unknown.order for unknown in unknowns), default=0)
        self._found: dict[Node, frozenset[int]] = {}

    def of(self, root: Node) -> frozenset[int]:
        found = self._found
        if root.order >= self._lowest and root not in found:
            for node in walk([root], self._unsearched):
                inside = _NONE
                if node.op == "symbol" and node.value in self._index:
                    inside = frozenset([self._index[node.value]])
                for more in filter(None, map(found.get, node.args)):
                    inside = inside | more if inside else more
                found[node] = inside
        return found.get(root, _NONE)

    def nodes(self, roots: Iterable[Node]) -> list[Node]:
        """Those that have an unknown in them, each after its arguments."""
        return walk(filter(self.of, roots), lambda node: list(filter(self._found.get, node.args)))

    def substitute(self, roots: Sequence[Node], values: Mapping[Variable, Node]) -> list[Node]:
        new: dict[Node, Node] = {}
        for node in self.nodes(roots):
            if node.op == "symbol":
                new[node] = values.get(node.value, node)
            else:
                new[node] = rebuild(node, [new.get(arg, arg) for arg in node.args])
        return [new.get(root, root) for root in roots]

    def _unsearched(self, node: Node) -> list[Node]:
        return [arg for arg in node.args if arg.order >= self._lowest and arg not in self._found]


def isolate(
    key: str, residuals: Sequence[Residual], unknowns: Sequence[Variable]
) -> tuple[dict[Variable, Node], list[Block]] | None:
    """Return each unknown in terms of the state, and the blocks in which they were found.

    An equation need only be linear in the unknowns of its own block, so s' = hypot(x', y') is fine.
    Returns None if the equations can't each be given an unknown.
    """
    dependence = Dependence(unknowns)
    candidates = [sorted(dependence.of(residual.node)) for residual in residuals]
    owner = match(candidates)
    if not len(owner) == len(unknowns) == len(residuals):
        return None
    groups = blocks([candidates[owner[i]] for i in range(len(unknowns))])
    if len(largest := max(groups, key=len, default=[])) > limits.COUPLED:
        raise InputError(
            f"{key}: {listing([unknowns[i] for i in largest])} are {len(largest)} unknowns of one "
            f"mass matrix, which may have {limits.COUPLED}. Choose coordinates that uncouple them."
        )
    slopes = jacobian([residual.node for residual in residuals], unknowns)
    solved: dict[Variable, Node] = {}
    found = []
    for members in groups:
        group, rows = tuple(unknowns[i] for i in members), [owner[i] for i in members]
        for row in rows:
            own = [slopes[row][unknown] for unknown in group if unknown in slopes[row]]
            inside = _nonlinear(residuals[row].node, own, dependence).intersection(members)
            if inside:
                raise NonlinearError(residuals[row].origin, [unknowns[i] for i in sorted(inside)])
        entries = [slopes[row].get(unknown, ZERO) for row in rows for unknown in group]
        solved.update(dict.fromkeys(group, ZERO))
        terms = dependence.substitute([*entries, *(residuals[row].node for row in rows)], solved)
        mass, right = tuple(terms[: len(entries)]), [-rest for rest in terms[len(entries) :]]
        values = [right[0] / mass[0]] if len(group) == 1 else solve(call("inverse", *mass), right)
        solved.update(zip(group, values, strict=True))
        found.append(Block(group, mass))
    return solved, found


def _nonlinear(residual: Node, slopes: list[Node], dependence: Dependence) -> frozenset[int]:
    """The unknowns in the slopes, and in functions or switches, whose slope may hide them."""
    inside = [*slopes]
    for node in dependence.nodes([residual]):
        inside += node.args[: _LINEAR_FROM.get(node.op)]
    return _NONE.union(*map(dependence.of, inside))
