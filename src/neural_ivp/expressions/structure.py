"""What a graph shows with no sampling: its degree, and how it depends on the origin of time."""

import math
from collections.abc import Sequence

from neural_ivp.expressions.graph import ONE, TIME, ZERO, Node, kinds_of, walk, walk_within, where
from neural_ivp.expressions.substitution import rebuild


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


def usage(outputs: Sequence[Node]) -> dict[Node, Node]:
    """For each node, one that is positive at the points where its value matters, and else zero."""
    used = dict.fromkeys(outputs, ONE)
    for node in reversed(walk(outputs)):
        masks = [used[node]] * len(node.args)
        if node.op == "where":
            g = node.args[0]
            masks[1:] = where(g, used[node], ZERO), where(g, ZERO, used[node])
        for arg, mask in zip(node.args, masks, strict=True):
            earlier = used.get(arg, mask)
            used[arg] = (
                ONE if ONE in (earlier, mask) else mask if earlier is mask else earlier + mask
            )
    return used
