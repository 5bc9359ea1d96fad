"""Real expressions as a graph in which equal sub-expressions are one node.

Sharing gives common-subexpression elimination for free, and keeps the cost of a derivative
proportional to the size of the expression. Simplification is local and never expands or reorders a
sum, so a formula written to avoid cancellation is evaluated as written.
"""

from __future__ import annotations

import math
import weakref
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from neural_ivp.expressions.numpy_operations import OPERATIONS


class Variable(NamedTuple):
    """What a symbol stands for."""

    kind: str  # "time", "parameter" or "coordinate"
    name: str
    imaginary: bool = False
    order: int = 0  # of the time derivative


class Node:
    """An operation on other nodes, a number or a symbol. Equal nodes are identical."""

    __slots__ = ("__weakref__", "args", "op", "rank", "static", "symbols", "value")

    def __init__(self, op: str, args: tuple[Node, ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        # Orders the operands of + and *, in the same way in every process.
        self.rank: int = hash((zlib.crc32(f"{op}{value!r}".encode()), *(a.rank for a in args)))
        self.symbols: frozenset[Variable] = frozenset([value] if op == "symbol" else [])
        for arg in args:
            self.symbols = (
                arg.symbols if self.symbols <= arg.symbols else self.symbols | arg.symbols
            )
        # A static node depends on the parameters alone.
        self.static: bool = (
            value.kind == "parameter" if op == "symbol" else all(arg.static for arg in args)
        )

    def __add__(self, other: Node | float) -> Node:
        return add(self, _node(other))

    def __sub__(self, other: Node | float) -> Node:
        return add(self, -_node(other))

    def __mul__(self, other: Node | float) -> Node:
        return multiply(self, _node(other))

    def __truediv__(self, other: Node | float) -> Node:
        return divide(self, _node(other))

    def __pow__(self, other: Node | float) -> Node:
        return power(self, _node(other))

    def __neg__(self) -> Node:
        return multiply(number(-1), self)


_NODES: weakref.WeakValueDictionary[tuple, Node] = weakref.WeakValueDictionary()


def _intern(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    # Identities, not the nodes: a key that held its arguments would keep them alive.
    key = (op, repr(value), *map(id, args))
    node = _NODES.get(key)
    if node is None:
        node = _NODES[key] = Node(op, args, value)
    return node


def number(value: float) -> Node:
    return _intern("number", value=float(value) + 0.0)  # adding zero turns -0.0 into 0.0


def symbol(variable: Variable) -> Node:
    return _intern("symbol", value=variable)


ZERO, ONE = number(0), number(1)
TIME = Variable("time", "t")


def _node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else number(value)


def _numbers(*nodes: Node) -> bool:
    return all(node.op == "number" for node in nodes)


def call(op: str, *args: Node) -> Node:
    """Apply an operation, with no simplification but working out numbers."""
    if op != "inverse" and _numbers(*args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(arg.value for arg in args)))
    return _intern(op, args)


def split(node: Node) -> tuple[float, Node]:
    """Separate the numerical factor from the rest."""
    if node.op == "number":
        return node.value, ONE
    if node.op == "multiply" and node.args[0].op == "number":
        return node.args[0].value, node.args[1]
    return 1.0, node


def _scale(factor: float, node: Node) -> Node:
    inner, rest = split(node)
    factor *= inner
    if factor == 0 or rest is ONE:
        return number(factor)
    return rest if factor == 1 else _intern("multiply", (number(factor), rest))


def _in_range(factor: float) -> bool:
    """Whether numerical factors can be gathered into this one with no overflow or underflow."""
    return 1e-150 < abs(factor) < 1e150


def _commutative(op: str, a: Node, b: Node) -> Node:
    return _intern(op, (a, b) if a.rank <= b.rank else (b, a))


def _is_gate(node: Node) -> bool:
    return node.op == "where" and ZERO in node.args[1:]


def _inside(gate: Node, change: Callable[[Node], Node]) -> Node:
    """Move a factor inside a gate, so that zero stays zero where the factor is infinite.

    That is what keeps the derivative of sqrt(max(x, 0)) finite for x < 0.
    """
    g, *branches = gate.args
    return where(g, *(ZERO if branch is ZERO else change(branch) for branch in branches))


def add(a: Node, b: Node) -> Node:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    (p, u), (q, v) = split(a), split(b)
    if u is v:
        return _scale(p + q, u)
    # Taking out a common factor makes b - a the negative of a - b, so the two share their work.
    if abs(p) == abs(q) and math.isfinite(p) and ONE not in (u, v):
        (p, u), (q, v) = sorted([(p, u), (q, v)], key=lambda term: term[1].rank)
        return _scale(p, _commutative("add", u, _scale(q / p, v)))
    return _commutative("add", a, b)


def total(terms: Iterable[Node]) -> Node:
    return sum(terms, ZERO)


def multiply(a: Node, b: Node) -> Node:
    (p, u), (q, v) = split(a), split(b)
    if _numbers(a, b):
        return number(p * q)
    if a is ZERO or b is ZERO:
        return ZERO
    if ONE in (u, v):
        return _scale(p * q, v if u is ONE else u)
    if not _in_range(p * q):
        return _commutative("multiply", a, b)
    if u is v:
        return _scale(p * q, power(u, number(2)))
    if _is_gate(u) or _is_gate(v):
        gate, other = (u, v) if _is_gate(u) else (v, u)
        return _scale(p * q, _inside(gate, lambda branch: branch * other))
    return _scale(p * q, _commutative("multiply", u, v))


def divide(a: Node, b: Node) -> Node:
    (p, u), (q, v) = split(a), split(b)
    if a is ZERO and not _numbers(b):
        return ZERO
    if q == 0 or not _in_range(p / q):
        return call("divide", a, b)
    if v is ONE:
        return _scale(p / q, u)
    if _is_gate(u):
        return _scale(p / q, _inside(u, lambda branch: branch / v))
    return _scale(p / q, _intern("divide", (u, v)))


def is_sum_of_squares(node: Node) -> bool:
    pending = [node]
    for _ in range(1000):  # shared terms can make a small graph an enormous sum
        factor, term = split(pending.pop())
        if factor < 0:
            return False
        if term.op == "add":
            pending += term.args
        elif not (term.op == "power" and _is_even(term.args[1])):
            return False
        if not pending:
            return True
    return False


def _is_even(node: Node) -> bool:
    return node.op == "number" and node.value > 0 and node.value % 2 == 0


def power(base: Node, exponent: Node) -> Node:
    if exponent is ZERO or exponent is ONE:
        return ONE if exponent is ZERO else base
    if _is_even(exponent):
        # An even power of an absolute value is smooth, and should look it.
        factor, rest = split(base)
        if factor < 0:
            return power(_scale(-factor, rest), exponent)
        if base.op == "where" and base.args[1] is -base.args[2]:
            return power(base.args[1], exponent)
        if base.op == "sqrt" and is_sum_of_squares(base.args[0]):
            return power(base.args[0], exponent / 2)
    if exponent is number(0.5):
        return call("sqrt", base)
    return call("power", base, exponent)


def where(g: Node, a: Node, b: Node) -> Node:
    """Return a where g > 0, and b elsewhere: the one operation that isn't smooth."""
    factor, rest = split(g)
    if a is b or rest is ONE:
        return a if factor > 0 else b
    g = _scale(math.copysign(1, factor), rest)
    if a.op == "where" and a.args[0] is g:
        return where(g, a.args[1], b)
    if b.op == "where" and b.args[0] is g:
        return where(g, a, b.args[2])
    return _intern("where", (g, a, b))


def solve(matrix: Node, vector: Sequence[Node]) -> list[Node]:
    """Multiply a vector by a node that holds the `inverse` of a matrix."""
    if all(entry is ZERO for entry in vector):
        return list(vector)
    product = call("apply", matrix, *vector)
    return [call("item", product, number(i)) for i in range(len(vector))]


_BUILDERS: dict[str, Callable[..., Node]] = {
    builder.__name__: builder for builder in (add, multiply, divide, power, where)
}


def rebuild(node: Node, args: Sequence[Node]) -> Node:
    """Apply a node's operation to other arguments."""
    if tuple(args) == node.args:
        return node
    return _BUILDERS[node.op](*args) if node.op in _BUILDERS else call(node.op, *args)


def walk(
    roots: Iterable[Node], children: Callable[[Node], Sequence[Node]] = lambda node: node.args
) -> list[Node]:
    """List each node once, after its children. Not recursive: a long sum is a deep graph."""
    done: dict[Node, None] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, expanded = pending.pop()
        if expanded:
            done[node] = None
        elif node not in done:
            pending.append((node, True))
            pending += [(child, False) for child in reversed(children(node))]
    return list(done)


def substitute(root: Node, values: Mapping[Variable, Node]) -> Node:
    replaced = root.symbols & values.keys()
    new: dict[Node, Node] = {}
    for node in walk([root], lambda node: () if replaced.isdisjoint(node.symbols) else node.args):
        if node.op == "symbol":
            new[node] = values.get(node.value, node)
        else:
            new[node] = rebuild(node, [new.get(arg, arg) for arg in node.args])
    return new[root]


def evaluate(roots: Sequence[Node], values: Mapping[Variable, float]) -> list[Any]:
    """Work out nodes once, at one point. `Program` is for doing it many times."""
    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node.args:
                known[node] = OPERATIONS[node.op](*(known[arg] for arg in node.args))
            else:
                known[node] = values[node.value] if node.op == "symbol" else node.value
    return [known[root] for root in roots]
