"""Chains of additions as lists of terms, in the order in which they are added."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

from neural_ivp.expressions.graph import ONE, Node, split


def count_uses(nodes: Iterable[Node], roots: Iterable[Node]) -> Counter[Node]:
    uses = Counter(arg for node in nodes for arg in node.args)
    uses.update(roots)
    return uses


def is_exact(factor: float) -> bool:
    """Whether multiplying by it never rounds."""
    return abs(math.frexp(factor)[0]) == 0.5


def terms_of(node: Node, uses: Mapping[Node, int]) -> list[tuple[float, Node]]:
    """Write a node as Σ factor × term, such that adding from the left rounds as the node does.

    A partial sum that something else uses stays whole.
    """

    def continues(part: Node, factor: float, rest: Node) -> bool:
        return rest.op == "add" and uses[part] == uses[rest] == 1 and is_exact(factor)

    scale, rest = split(node)
    if rest.op != "add" or (rest is not node and not (uses[rest] == 1 and is_exact(scale))):
        return [(scale, rest)]
    terms: list[tuple[float, Node]] = []
    while True:
        a, b = rest.args
        if a.height < b.height:
            a, b = b, a
        (p, u), (q, v) = split(a), split(b)
        if not continues(a, p, u):
            if not continues(b, q, v):
                return [(scale * p, u), (scale * q, v), *reversed(terms)]
            p, u, q, v = q, v, p, u
        terms.append((scale * q, v))
        scale, rest = scale * p, u


def proportions(node: Node) -> tuple[float, frozenset[tuple[Node, float]]]:
    """Write a short sum as a factor times a form that all its multiples share."""
    weights: dict[Node, float] = {}
    pending = [(1.0, node)]
    while pending:
        scale, part = pending.pop()
        factor, rest = split(part)
        if rest.op == "add" and rest.height < 12:
            pending += [(scale * factor, arg) for arg in rest.args]
        else:
            weights[rest] = weights.get(rest, 0.0) + scale * factor
    terms = sorted((term for term in weights if weights[term]), key=lambda n: (n is ONE, n.rank))
    lead = weights[terms[0]] if terms else 0.0
    return lead, frozenset((term, weights[term] / lead) for term in terms)
