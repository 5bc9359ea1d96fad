"""Put other nodes, or numbers, in place of a graph's symbols."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from neural_ivp.expressions.graph import (
    Node,
    Variable,
    add,
    call,
    divide,
    kinds_of,
    multiply,
    power,
    walk,
    walk_within,
    where,
)
from neural_ivp.expressions.matrices import stack

_BUILDERS: dict[str, Callable[..., Node]] = {
    builder.__name__: builder for builder in (add, multiply, divide, power, where)
}


def rebuild(node: Node, args: Sequence[Node]) -> Node:
    """Apply a node's operation to other arguments."""
    if tuple(args) == node.args:
        return node
    return _BUILDERS[node.op](*args) if node.op in _BUILDERS else call(node.value or node.op, *args)


def substitute_all(roots: Sequence[Node], values: Mapping[Variable, Node]) -> list[Node]:
    # Reading a long mapping for each of many small roots would be quadratic.
    kinds = kinds_of(values) if len(values) <= 64 + len(roots) else -1
    new: dict[Node, Node] = {}
    for node in walk_within(roots, kinds):
        if node.op == "symbol":
            new[node] = values.get(node.value, node)
        else:
            new[node] = rebuild(node, [new.get(arg, arg) for arg in node.args])
    return [new.get(root, root) for root in roots]


def substitute(root: Node, values: Mapping[Variable, Node]) -> Node:
    return substitute_all([root], values)[0]


def compute_node(node: Node, args: Sequence[Any]) -> Any:
    """A node's value from those of its arguments."""
    if node.op == "item":
        return args[0][int(args[1])]
    operation = node.operation
    if (first := operation.stacked) is not None:
        return operation.numpy(*args[:first], stack(*args[first:]))
    return operation.numpy(*args)


def evaluate(roots: Sequence[Node], values: Mapping[Variable, Any]) -> list[Any]:
    """Work out nodes once. `Program` is for doing it many times."""
    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots, lambda node: node.args if node.constant is None else ()):
            if node.constant is not None:
                known[node] = node.constant
            elif node.args:
                known[node] = compute_node(node, [known[arg] for arg in node.args])
            else:
                known[node] = values[node.value]
    return [known[root] for root in roots]
