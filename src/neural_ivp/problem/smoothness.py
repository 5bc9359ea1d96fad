"""What a graph shows of its jumps, and the formulas that must have none."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from neural_ivp.expressions.graph import ZERO, Node, split, walk
from neural_ivp.expressions.switches import jumps

_REMEDY = "Make the pieces meet, smooth the step with tanh, or give its effect under events."


class Differentiated(NamedTuple):
    """Formulas that the equations hold a derivative of, which leaves out a jump's Dirac delta.

    Attributes:
        fault: What to say if one jumps.
        by_time: Whether the derivative is along the path. One by the state allows a jump in time.
    """

    nodes: tuple[Node, ...]
    fault: str
    by_time: bool = True

    @property
    def message(self) -> str:
        return f"{self.fault}, which means an impulse. {_REMEDY}"


def in_doubt(formulas: Sequence[Differentiated]) -> tuple[Differentiated, ...]:
    """Those that only numbers can show to be continuous."""
    return tuple(
        each
        for each in formulas
        if any(jumps(node) and (each.by_time or node.order >= 0) for node in walk(each.nodes))
    )


def may_jump(root: Node) -> bool:
    """Whether its form leaves room for a jump."""
    nodes = walk([root], lambda node: () if node.static else node.args)
    return any(_may_jump(node) for node in nodes if not node.static)


def _may_jump(node: Node) -> bool:
    if node.op == "where" and jumps(node):
        g, a, b = node.args
        return not _vanishing(a - b, split(g)[1], 12) > 0
    return not node.operation.degree if node.op == "lookup" else jumps(node)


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
