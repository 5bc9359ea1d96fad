"""Solve implicit equations for their highest derivatives, one small block at a time."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from neural_ivp._errors import InputError
from neural_ivp.expressions.calculus import partial
from neural_ivp.expressions.graph import ZERO, Node, Variable, call, solve, substitute, walk
from neural_ivp.expressions.syntax import primed


class Residual(NamedTuple):
    """An expression that must vanish, and the start of a message about it."""

    node: Node
    origin: str


class Block(NamedTuple):
    """Highest derivatives that have to be found together, and their mass matrix row by row."""

    unknowns: tuple[Variable, ...]
    mass: tuple[Node, ...]


def listing(unknowns: Collection[Variable]) -> str:
    names = list(dict.fromkeys(primed(unknown.name, unknown.order) for unknown in unknowns))
    return ", ".join(names if len(names) <= 6 else [*names[:5], "…"])


def match(candidates: Sequence[Sequence[int]]) -> dict[int, int]:
    """Give as many equations as possible one of their candidate unknowns: {unknown: equation}."""
    owner: dict[int, int] = {}

    def claim(equation: int, tried: set[int]) -> bool:
        for unknown in sorted(candidates[equation], key=owner.__contains__):
            if unknown not in tried:
                tried.add(unknown)
                if unknown not in owner or claim(owner[unknown], tried):
                    owner[unknown] = equation
                    return True
        return False

    for equation in range(len(candidates)):
        claim(equation, set())
    return owner


def isolate(
    key: str, residuals: Sequence[Residual], unknowns: Sequence[Variable]
) -> tuple[dict[Variable, Node], list[Block]]:
    """Return each unknown in terms of the state, and the blocks in which they were found.

    An equation need only be linear in the unknowns of its own block, so s' = hypot(x', y') is fine.
    """
    index = {unknown: i for i, unknown in enumerate(unknowns)}
    candidates = [sorted(index[v] for v in r.node.symbols if v in index) for r in residuals]
    owner = match(candidates)
    if free := [unknown for i, unknown in enumerate(unknowns) if i not in owner]:
        raise InputError(
            f"{key}: the mass matrix is singular: nothing determines {listing(free)}. Each "
            "coordinate needs an equation of its own for its highest derivative."
        )
    if spare := [r for i, r in enumerate(residuals) if i not in owner.values()]:
        raise InputError(
            f"{spare[0].origin} constrains the coordinates instead of moving them. Use it to "
            "eliminate one, and define that one under let."
        )
    solved: dict[Variable, Node] = {}
    blocks = []
    for members in _blocks([candidates[owner[i]] for i in range(len(unknowns))]):
        group = tuple(unknowns[i] for i in members)
        rows = [_linear_form(residuals[owner[i]], group, solved) for i in members]
        mass = tuple(entry for coefficients, _ in rows for entry in coefficients)
        right = [-rest for _, rest in rows]
        values = [right[0] / mass[0]] if len(group) == 1 else solve(call("inverse", *mass), right)
        solved.update(zip(group, values, strict=True))
        blocks.append(Block(group, mass))
    return solved, blocks


def _blocks(needs: Sequence[Sequence[int]]) -> list[list[int]]:
    """Group the unknowns that need each other, with each group after those that it needs."""
    reach = [sum(1 << j for j in needed) for needed in needs]
    for via in range(len(reach)):  # Warshall's closure, on bit sets
        reach = [bits | reach[via] if bits >> via & 1 else bits for bits in reach]
    groups: dict[int, list[int]] = {}
    for i, bits in enumerate(reach):
        groups.setdefault(bits, []).append(i)
    return [groups[bits] for bits in sorted(groups, key=int.bit_count)]


def _linear_form(
    residual: Residual, unknowns: Sequence[Variable], solved: dict[Variable, Node]
) -> tuple[list[Node], Node]:
    """Write a residual as Σ coefficient × unknown + rest."""
    node = substitute(residual.node, solved)
    coefficients = [partial(node, unknown) for unknown in unknowns]
    conditions = [part.args[0] for part in walk([node]) if part.op == "where"]
    inside = frozenset().union(*(part.symbols for part in coefficients + conditions))
    if nonlinear := [unknown for unknown in unknowns if unknown in inside]:
        raise InputError(
            f"{residual.origin} is not linear in {listing(nonlinear)}. Solve it for its highest "
            "derivative, choosing the branch that you mean."
        )
    return coefficients, substitute(node, dict.fromkeys(unknowns, ZERO))
