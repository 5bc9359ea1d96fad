"""What a graph shows with no sampling: its degree, its exact zeros, and where its time starts."""

import math
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

import numpy as np

from neural_ivp.expressions.graph import (
    TIME,
    ZERO,
    Node,
    Variable,
    evaluate,
    kinds_of,
    rebuild,
    walk,
    walk_within,
)


def degree(roots: Sequence[Node]) -> float:
    """The highest degree in time and the state together; infinite if one is no polynomial."""
    degrees: dict[Node, float] = {}
    for node in walk(roots, lambda node: () if node.static else node.args):
        args = [degrees.get(arg, 0) for arg in node.args]
        if not (node.timed or node.order >= 0):
            found: float = 0
        elif node.op == "symbol":
            found = 1
        elif node.op == "multiply":
            found = sum(args)
        elif node.op in ("add", "item") or (node.op in ("where", "apply") and not args[0]):
            found = max(args)
        elif node.op == "divide" and not args[1]:
            found = args[0]
        elif node.op == "power" and node.args[1].op == "number":
            n = node.args[1].value
            found = args[0] * n if n > 0 and n.is_integer() else math.inf
        elif node.op == "lookup" and not args[1]:
            found = args[0] * node.operation.degree if node.operation.degree else 0
        else:
            found = math.inf
        if found == math.inf:
            return found
        degrees[node] = found
    return max((degrees[root] for root in roots), default=0)


def shift_time(roots: Sequence[Node], origin: Node) -> list[Node]:
    """Replace t by t + origin, adding the origin to the constants of a sum before t joins them."""
    parts: dict[Node, tuple[Node, Node]] = {}

    def is_steady(node: Node) -> bool:
        return not node.timed and node.order < 0

    def split(node: Node) -> tuple[Node, Node]:
        return parts.get(node) or ((ZERO, node) if is_steady(node) else (node, ZERO))

    def whole(node: Node) -> Node:
        return parts[node][0] + parts[node][1] if node in parts else node

    for node in walk_within(roots, kinds_of([TIME])):
        args = node.args
        offset = any(arg in parts and parts[arg][1] is not ZERO for arg in args)
        if node.op == "symbol":
            parts[node] = node, origin
        elif offset and node.op == "add":
            (u, a), (v, b) = map(split, args)
            parts[node] = u + v, a + b
        elif offset and node.op == "multiply" and any(map(is_steady, args)):
            factor, other = args if is_steady(args[0]) else args[::-1]
            parts[node] = factor * parts[other][0], factor * parts[other][1]
        elif offset and node.op == "divide" and is_steady(args[1]):
            parts[node] = parts[args[0]][0] / args[1], parts[args[0]][1] / args[1]
        else:
            parts[node] = rebuild(node, [whole(arg) for arg in args]), ZERO
    return [whole(root) for root in roots]


def staying_zero(
    rates: Mapping[Variable, Sequence[Node]],
    zeros: Collection[Variable],
    parameters: Mapping[Variable, float],
) -> set[Variable]:
    """The most of the `zeros` whose `rates` all vanish exactly, so long as they themselves do.

    A parameter that is NaN or missing is unknown. Exact values spread up the graph, and each
    variable that is struck off takes them back from the nodes above it.
    """
    remaining = set(zeros)
    nodes = walk([node for variable in zeros for node in rates[variable]])
    users: dict[Node, list[Node]] = {node: [] for node in nodes}
    known: dict[Node, float | None] = {}
    leaves = {}
    for node in nodes:
        for arg in node.args:
            users[arg].append(node)
        if node.op == "symbol":
            leaves[node.value] = node
            value = 0.0 if node.value in remaining else parameters.get(node.value, math.nan)
            known[node] = None if math.isnan(value) else value
        else:
            known[node] = _exact(node, known, parameters) if node.args else node.value
    driving: dict[Node, list[Variable]] = {}
    for variable in zeros:
        for node in rates[variable]:
            driving.setdefault(node, []).append(variable)
    lost = [node for node in driving if known[node] != 0]
    while lost:
        node = lost.pop()
        changed = [leaves[v] for v in driving.get(node, ()) if v in remaining and v in leaves]
        remaining.difference_update(driving.get(node, ()))
        changed += [
            user
            for user in users[node]
            if known[user] is not None and _exact(user, known, parameters) != known[user]
        ]
        known.update(dict.fromkeys(changed))
        lost += changed
    return remaining


def _exact(
    node: Node, known: Mapping[Node, float | None], parameters: Mapping[Variable, float]
) -> float | None:
    """A node's value if it involves no rounding. What is unknown is taken to be finite."""
    args, op = [known[arg] for arg in node.args], node.op
    if op == "multiply" and 0 in args:
        return 0.0
    if op == "divide" and args[0] == 0:
        return None if args[1] == 0 else 0.0
    if op == "apply":
        return 0.0 if all(arg == 0 for arg in args[1:]) else None
    if op == "item":
        return args[0]
    if op == "power" and args[0] in (0, 1):
        return args[0] if args[0] == 1 or _constant(node.args[1], parameters) > 0 else None
    if op == "where":
        g = _constant(node.args[0], parameters) if args[0] is None else args[0]
        return args[1] if g > 0 or args[1] == args[2] else args[2] if g <= 0 else None
    exact = [arg for arg in args if arg is not None and math.isfinite(arg)]
    if len(exact) < len(args) or op in ("inverse", "lookup"):
        return None
    if op == "add" and 0 in exact:
        return sum(exact)
    with np.errstate(all="ignore"):
        value = float(node.operation.numpy(*exact))
    if not math.isfinite(value):
        return None
    if op in ("add", "multiply", "divide"):
        a, b = map(Fraction, exact)
        return (
            value if value == (a + b if op == "add" else a * b if op[0] == "m" else a / b) else None
        )
    # Such as sin(0), exp(0) and log(1); but exp(-800) and cos(1e-9) only round to 0 and 1.
    return value if {value, *exact} <= {0, 1} or not node.operation.rounding else None


def _constant(node: Node, parameters: Mapping[Variable, float]) -> float:
    if not node.static:
        return math.nan
    values = {variable: parameters.get(variable, math.nan) for variable in node.symbols}
    return math.nan if np.isnan([*values.values()]).any() else float(evaluate([node], values)[0])
