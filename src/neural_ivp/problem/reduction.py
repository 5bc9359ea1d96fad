"""Differential-algebraic equations as ordinary ones, by reducing their index on the graph.

Pantelides's algorithm says how often to differentiate each equation F = 0. Each derivative is taken
as F' + rate F, as Baumgarte did, so that whatever rounding adds to F decays. Some of the resulting
equations give the highest derivatives. The others are invariants, which the start must satisfy.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp.expressions.calculus import jacobian, time_derivatives
from neural_ivp.expressions.graph import Node, Variable, symbol
from neural_ivp.expressions.substitution import substitute_all
from neural_ivp.problem.isolate import Block, NonlinearError, Residual, isolate, listing
from neural_ivp.problem.matching import Matching, differentiations, match

RATE = Variable("parameter", "rate of stabilisation")
"""No user's name has a space."""


class Stage(NamedTuple):
    """Invariants, and the components of the state that may move to satisfy them.

    Positions come before velocities. `guesses` are algebraic, and are the first to move.
    """

    invariants: tuple[Residual, ...]
    movable: tuple[Variable, ...]
    guesses: tuple[Variable, ...]


class Reduced(NamedTuple):
    """Each variable's order, and its derivative of that order in terms of the state.

    An algebraic variable has order 0 if it could be solved for, and otherwise 1.
    """

    orders: list[int]
    solved: dict[Variable, Node]
    blocks: list[Block]
    stages: tuple[Stage, ...] = ()


def raised(variable: Variable, by: int) -> Variable:
    return Variable(variable.kind, variable.name, variable.imaginary, variable.order + by)


def signature(nodes: Sequence[Node], index: Mapping[Variable, int]) -> dict[int, int]:
    """The highest derivative of each variable in the nodes."""
    found: dict[int, int] = {}
    for variable in sorted(frozenset().union(*(node.symbols for node in nodes))):
        if (j := index.get(raised(variable, -variable.order))) is not None:
            found[j] = max(variable.order, found.get(j, 0))
    return found


def reduce_index(
    key: str, residuals: Sequence[Residual], variables: Sequence[Variable], written: Sequence[int]
) -> Reduced:
    """`written` is the highest derivative of each variable in the residuals."""
    orders = list(written)
    if all(orders) and (plain := isolate(key, residuals, list(map(raised, variables, orders)))):
        return Reduced(orders, *plain)
    index = {variable: j for j, variable in enumerate(variables)}
    sigma = [signature([residual.node], index) for residual in residuals]
    _check_structure(key, residuals, variables, sigma)
    counts, _, _ = differentiations(sigma, orders)
    if max(counts) >= limits.INDEX:
        raise InputError(
            f"{residuals[counts.index(max(counts))].origin} gives the equations index "
            f"{max(counts) + 1}, and they may have {limits.INDEX}. Give its derivative instead."
        )
    while True:
        try:
            return _reduce(key, residuals, variables, sigma, orders, written)
        except NonlinearError as error:
            # One more derivative is linear in the rate of an algebraic variable.
            algebraic = [index[unknown] for unknown in error.unknowns if unknown in index]
            if not algebraic:
                raise
            for j in algebraic:
                orders[j] = 1


def _check_structure(
    key: str,
    residuals: Sequence[Residual],
    variables: Sequence[Variable],
    sigma: Sequence[Mapping[int, int]],
) -> None:
    for residual, row in zip(residuals, sigma, strict=True):
        if not row:
            raise InputError(f"{residual.origin} has no coordinate in it, or it cancels.")
    owner = match(sigma)
    if free := [variable for j, variable in enumerate(variables) if j not in owner]:
        if absent := [q for j, q in enumerate(variables) if not any(j in row for row in sigma)]:
            raise InputError(
                f"{key}: none is left for {listing(absent)}, which is in none of them or cancels. "
                "Give it its own, or if it is constant move it from initial to parameters."
            )
        raise InputError(
            f"{key}: two equations say the same thing, and none is left for {listing(free)}. Give "
            "each coordinate its own, or move one that is constant from initial to parameters."
        )
    if spare := set(range(len(residuals))) - set(owner.values()):
        raise InputError(
            f"{residuals[min(spare)].origin} is one real equation too many. If a coordinate is "
            "complex, start it as 1+0j."
        )


def _reduce(
    key: str,
    residuals: Sequence[Residual],
    variables: Sequence[Variable],
    sigma: Sequence[Mapping[int, int]],
    orders: list[int],
    written: Sequence[int],
) -> Reduced:
    counts, tops, _ = differentiations(sigma, orders)
    levels = _levels(residuals, counts)
    rows: list[Residual] = []
    unknowns: list[Variable] = []
    stages = []
    chosen: list[int] = []
    for below in range(max(counts), -1, -1):  # how far below the highest derivatives
        at = {j: top - below for j, top in enumerate(tops) if top >= below}
        wanted = {j for j, order in at.items() if order >= orders[j]}
        present = sorted((i for i, n in enumerate(counts) if n >= below), key=counts.__getitem__)
        # The least differentiated equations give the unknowns: x' = u does, not a constraint.
        matching = Matching(
            lambda i, wanted=wanted: (  # type: ignore[misc]
                j for j, n in sigma[i].items() if j in wanted and n + counts[i] == tops[j]
            )
        )
        chosen = [i for i in dict.fromkeys(chosen + present) if not matching.claim(i)]
        rows += [levels[i][counts[i] - below] for i in chosen]
        unknowns += [raised(variables[j], at[j]) for j in sorted(wanted)]
        if left := sorted(set(present) - set(chosen)):
            held = {j: raised(variables[j], order) for j, order in at.items() if j not in wanted}
            guesses = tuple(variable for j, variable in held.items() if not written[j])
            invariants = tuple(levels[i][counts[i] - below] for i in left)
            stages.append(Stage(invariants, tuple(held.values()), guesses))
    result = isolate(key, rows, unknowns)
    if result is None:
        slopes = jacobian([row.node for row in rows], unknowns)
        if flat := [q for q in unknowns if not any(q in row for row in slopes)]:
            names = listing([q._replace(order=0) for q in flat])
            raise InputError(
                f"{key}: they depend on {names} only through steps, such as floor or sign, and so "
                "don't determine it. Write it alone on the left of its equation."
            )
        raise InputError(
            f"{key}: the constraints can't be solved. Use one to eliminate a coordinate."
        )
    return Reduced(orders, *result, tuple(_in_state(stage, result[0]) for stage in stages))


def _levels(residuals: Sequence[Residual], counts: Sequence[int]) -> list[list[Residual]]:
    """Each equation, and as many of its stabilised derivatives as are needed."""
    levels = [[residual] for residual in residuals]
    for level in range(max(counts)):
        rows = [row for row, count in zip(levels, counts, strict=True) if count > level]
        for row, rate in zip(rows, time_derivatives([row[-1].node for row in rows]), strict=True):
            row.append(Residual(rate + symbol(RATE) * row[-1].node, row[-1].origin))
    return levels


def _in_state(stage: Stage, solved: Mapping[Variable, Node]) -> Stage:
    nodes = substitute_all([invariant.node for invariant in stage.invariants], solved)
    origins = (invariant.origin for invariant in stage.invariants)
    return stage._replace(invariants=tuple(map(Residual, nodes, origins)))
