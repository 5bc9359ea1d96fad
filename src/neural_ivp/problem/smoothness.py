"""How often an expression can be differentiated across its switches."""

import math

from neural_ivp import _limits as limits
from neural_ivp.expressions.graph import ZERO, Node, split, walk
from neural_ivp.expressions.switches import jumps


def continuity(root: Node) -> float:
    """How many derivatives are sure to be continuous: 0 at a kink, -1 if the value may jump."""
    nodes = walk([root], lambda node: () if node.static else node.args)
    return min((_across(node) for node in nodes if not node.static), default=math.inf)


def _across(node: Node) -> float:
    if node.op == "where" and not node.args[0].static:
        g, a, b = node.args
        power = min(_vanishing(a - b, split(g)[1], 12), limits.ORDER)
        return max(math.ceil(power) - 1, -1 if jumps(node) else 0)
    if node.op == "lookup":  # a table's pieces meet in all but their highest derivative
        assert node.operation.degree is not None
        return node.operation.degree - 1
    return -1 if jumps(node) else math.inf


def _vanishing(node: Node, g: Node, depth: int) -> float:
    """A power of g that the node has as a factor, as far as a few levels of it show."""
    if node is ZERO or split(node)[1] is g:
        return math.inf if node is ZERO else 1
    if not depth or node.op not in ("multiply", "add", "where", "divide", "power"):
        return 0
    powers = [_vanishing(arg, g, depth - 1) for arg in node.args[-2:]]
    match node.op:
        case "multiply":
            return sum(powers)
        case "divide":
            return max(powers[0] - powers[1], 0)
        case "power":
            return powers[0] * max(node.args[1].constant or 0, 0)
    return min(powers)
