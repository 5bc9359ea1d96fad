"""Derivatives of expression graphs. Every switch is held on its branch."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TypeVar

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp.expressions.graph import (
    ONE,
    TIME,
    ZERO,
    Node,
    Variable,
    call,
    is_sum_of_squares,
    kinds_of,
    solve,
    symbol,
    symbols_of,
    total,
    walk,
    where,
    without_collecting,
)
from neural_ivp.expressions.operations import TINY
from neural_ivp.expressions.sums import count_uses, terms_of

Key = TypeVar("Key", bound=Hashable)


@without_collecting()
def sparse_derivatives(
    roots: Sequence[Node], seeds: Mapping[Variable, Mapping[Key, Node]]
) -> list[Mapping[Key, Node]]:
    """Differentiate along many directions in one pass, keeping only what is not zero.

    `seeds` gives each moving symbol's rate along each direction that moves it.
    """
    kinds = kinds_of(seeds)

    def moving(node: Node) -> Sequence[Node]:
        if not node.kinds & kinds:
            return ()
        return node.args[1:] if node.op == "where" else node.args

    # A sum is taken whole: the derivatives of all its partial sums would be quadratic in number.
    uses = count_uses(walk(roots, moving), roots)
    sums: dict[Node, list[tuple[float, Node]]] = {}

    def children(node: Node) -> Sequence[Node]:
        if node.op == "add" and node.kinds & kinds:
            sums[node] = terms_of(node, uses)
            return [term for _, term in sums[node]]
        return moving(node)

    rates: dict[Node, Mapping[Key, Node]] = {}
    vectors: dict[Node, dict[Key, list[Node]]] = {}
    size = 0
    for node in walk(roots, children):
        if not node.kinds & kinds or node.op == "inverse":
            continue
        if node.op == "apply":
            vectors[node] = _solution_rates(node, rates)
            continue
        if node.op == "symbol":
            found = seeds.get(node.value, {})
        elif node.op == "add":
            found = _sum_rates(sums[node], rates)
        elif node.op == "item":
            index = int(node.args[1].value)
            found = {key: vector[index] for key, vector in vectors[node.args[0]].items()}
        else:
            found = _rates(node, [rates.get(arg, {}) for arg in node.args])
        if found := {key: rate for key, rate in found.items() if rate is not ZERO}:
            rates[node] = found
            size += len(found) * uses[node]  # what its users are about to take
            if size > 2 * limits.OPERATIONS:
                raise InputError(
                    "the equations couple too many coordinates to one another: their derivatives "
                    f"take over {2 * limits.OPERATIONS} operations. Use fewer coordinates."
                )
    return [rates.get(root, {}) for root in roots]


def derivatives(roots: Sequence[Node], direction: Mapping[Variable, Node]) -> list[Node]:
    """Differentiate along a direction, which gives the rate of each symbol that changes."""
    seeds = {variable: {0: rate} for variable, rate in direction.items()}
    return [rates.get(0, ZERO) for rates in sparse_derivatives(roots, seeds)]


def jacobian(
    roots: Sequence[Node], variables: Collection[Variable]
) -> list[Mapping[Variable, Node]]:
    """Each root's partial derivatives that are not zero."""
    return sparse_derivatives(roots, {variable: {variable: ONE} for variable in variables})


def gradient(node: Node, variables: Sequence[Variable]) -> list[Node]:
    (row,) = jacobian([node], variables)
    return [row.get(variable, ZERO) for variable in variables]


def partial(node: Node, variable: Variable) -> Node:
    return derivatives([node], {variable: ONE})[0]


def time_derivatives(roots: Sequence[Node]) -> list[Node]:
    """The total derivatives along a trajectory."""
    direction = {
        variable: symbol(variable._replace(order=variable.order + 1))
        for variable in symbols_of(roots)
        if variable.kind == "coordinate"
    }
    return derivatives(roots, {TIME: ONE, **direction})


def _sum_rates(
    terms: Sequence[tuple[float, Node]], rates: Mapping[Node, Mapping[Key, Node]]
) -> dict[Key, Node]:
    found: dict[Key, Node] = {}
    for factor, term in terms:
        for key, rate in rates.get(term, {}).items():
            scaled = rate if factor == 1 else rate * factor
            found[key] = found[key] + scaled if key in found else scaled
    return found


def _rates(node: Node, by_argument: Sequence[Mapping[Key, Node]]) -> dict[Key, Node]:
    if node.op == "where":
        _, yes, no = by_argument
        g = node.args[0]
        return {key: where(g, yes.get(key, ZERO), no.get(key, ZERO)) for key in {**yes, **no}}
    value = node
    if node.op == "sqrt" and by_argument[0] and is_sum_of_squares(node.args[0]):
        value = node + TINY  # quadratic drag, v*|v|, has a derivative at rest although |v| has none
    found: dict[Key, Node] = {}
    for rule, rates in zip(node.operation.rates, by_argument, strict=True):
        if rule:
            for key, rate in rates.items():
                change = rule(call, value, *node.args, rate)
                found[key] = found[key] + change if key in found else change
    return found


def _solution_rates(node: Node, rates: Mapping[Node, Mapping[Key, Node]]) -> dict[Key, list[Node]]:
    """If M x = b then M dx = db - dM x, which reuses the inverse of M."""
    inverse, *b = node.args
    x, n = solve(inverse, b), len(b)
    terms: dict[Key, list[list[Node]]] = {}
    for i, entry in enumerate(b):
        row = zip(inverse.args[i * n : (i + 1) * n], x, strict=True)
        for source, factor in [(entry, ONE), *((M, -x_j) for M, x_j in row if M in rates)]:
            for key, rate in rates.get(source, {}).items():
                if key not in terms:
                    terms[key] = [[] for _ in b]
                terms[key][i].append(rate * factor)
    return {key: solve(inverse, [total(row) for row in rows]) for key, rows in terms.items()}
