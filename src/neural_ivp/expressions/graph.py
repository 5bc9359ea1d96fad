"""Real expressions as a graph in which equal sub-expressions are one node.

Sharing gives common-subexpression elimination for free, and keeps the cost of a derivative
proportional to the size of the expression. Simplification is local and never expands or reorders a
sum, so a formula written to avoid cancellation is evaluated as written. Arithmetic on numbers is
worked out only where it is exact, so that every rounding is an operation which bounds can see.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import math
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from neural_ivp.expressions.exactness import is_unrounded
from neural_ivp.expressions.operations import OPERATIONS, Operation


class Variable(NamedTuple):
    """What a symbol stands for."""

    kind: str  # "time", "parameter", "coordinate", or an input that a transformation adds
    name: str
    imaginary: bool = False
    order: int = 0  # of the time derivative


# Bits for the kinds of symbol under a node. A coordinate's derivatives take the bits above its own.
_PARAMETER, _OTHER, _TIME, _COORDINATE = 1, 2, 4, 8


def kinds_of(variables: Iterable[Variable]) -> int:
    """A mask for `Node.kinds`: a node that shares no bit with it has none of the variables."""
    mask = 0
    for kind, _, _, order in variables:
        if kind == "coordinate":
            mask |= _COORDINATE << order
        else:
            mask |= _PARAMETER if kind == "parameter" else _TIME if kind == "time" else _OTHER
    return mask


@functools.cache
def _checksum(op: str) -> int:
    return zlib.crc32(f"{op}None".encode())


class Node:
    """An operation on other nodes, a number or a symbol. Equal nodes are identical.

    Attributes:
        value: A number's float, a symbol's Variable, or an Operation that is not in the table.
        rank: Orders the operands of + and *, in the same way in every process.
        height: The length of the longest path down to a number or symbol.
        static: Whether it depends on the parameters alone.
        constant: Its value in float64, if it is made of numbers alone.
    """

    __slots__ = (
        *("__weakref__", "_symbols", "args", "constant", "height"),
        *("kinds", "op", "rank", "static", "value"),
    )

    def __init__(self, op: str, args: tuple[Node, ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        ranks = [_checksum(op) if value is None else zlib.crc32(f"{op}{value!r}".encode())]
        kinds, height = kinds_of([value]) if op == "symbol" else 0, 0
        for arg in args:
            ranks.append(arg.rank)
            kinds |= arg.kinds
            if arg.height >= height:
                height = arg.height + 1
        self.rank: int = hash(tuple(ranks))
        self.kinds: int = kinds
        self.height: int = height
        self.static: bool = kinds <= _PARAMETER
        self.constant: float | None = value if op == "number" else None
        self._symbols: frozenset[Variable] | None = None

    @property
    def symbols(self) -> frozenset[Variable]:
        """The first use walks the graph. For many nodes, use `symbols_of`."""
        if self._symbols is None:
            self._symbols = frozenset(symbols_of([self]))
        return self._symbols

    @property
    def order(self) -> int:
        """The highest derivative of a coordinate in it, or -1 if it has no coordinate."""
        return (self.kinds // _COORDINATE).bit_length() - 1

    @property
    def timed(self) -> bool:
        return bool(self.kinds & _TIME)

    @property
    def operation(self) -> Operation:
        return self.value or OPERATIONS[self.op]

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
        return _scale(-1.0, self)

    def __rsub__(self, other: float) -> Node:
        return add(number(other), -self)

    def __rtruediv__(self, other: float) -> Node:
        return divide(number(other), self)

    __radd__, __rmul__ = __add__, __mul__


class _Nodes(dict[tuple, "weakref.ref[Node]"]):
    """Every living node. Dead entries go in sweeps, which cost far less than a callback each."""

    limit = 50_000

    def sweep(self) -> None:
        for key, reference in list(self.items()):
            if reference() is None:
                self.pop(key, None)
        self.limit = max(_Nodes.limit, 3 * len(self))


_NODES = _Nodes()


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """A graph has no cycles, yet looking for them in a large one takes longer than building it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _intern(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    # Identities, not the nodes: a key that held its arguments would keep them alive.
    if len(args) == 2:
        key: tuple = op, value, id(args[0]), id(args[1])
    else:
        key = (op, value if value == value else "nan", *map(id, args))
    reference = _NODES.get(key)
    node = None if reference is None else reference()
    if node is None:
        node = Node(op, args, value)
        _NODES[key] = weakref.ref(node)
        if len(_NODES) > _NODES.limit:
            _NODES.sweep()
    return node


@functools.lru_cache(maxsize=1024)
def _number(value: float) -> Node:
    return _intern("number", value=value + 0.0)  # adding zero turns -0.0 into 0.0


def number(value: float) -> Node:
    return _number(float(value))


def symbol(variable: Variable) -> Node:
    return _intern("symbol", value=variable)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)
_HALF, _TWO = number(0.5), number(2)
TIME = Variable("time", "t")
_NEARLY = 2.0**-8


def _node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else number(value)


def call(op: str | Operation, *arguments: Node | float) -> Node:
    """Apply an operation, with no simplification but working out numbers."""
    args = tuple(map(_node, arguments))
    name, own = (op, None) if isinstance(op, str) else (op.name, op)
    if name == "inverse" or any(arg.constant is None for arg in args):
        return _intern(name, args, own)
    operation = own or OPERATIONS[name]
    with np.errstate(all="ignore"):
        value = float(operation.numpy(*(arg.constant for arg in args)))
    return _worked_out(name, args, value) if operation.rounding and not own else number(value)


def _worked_out(op: str, args: tuple[Node, ...], value: float) -> Node:
    """An operation on constants that gives `value`: a number if that is exact, and else a node."""
    numbers = [arg.value for arg in args if arg.op == "number"]
    if not math.isfinite(value) or (len(numbers) == len(args) and is_unrounded(op, numbers, value)):
        return _number(value)
    node = _intern(op, args)
    node.constant = value
    return node


def split(node: Node) -> tuple[float, Node]:
    """Separate the numerical factor from the rest."""
    if node.op == "number":
        return node.value, ONE
    if node.op == "multiply" and node.args[0].op == "number" != node.args[1].op:
        return node.args[0].value, node.args[1]
    return 1.0, node


def _as_factor(node: Node) -> Node:
    """A short product of numbers, such as 1/3, can't lose digits: as a factor it is one number."""
    if node.constant is None or not 0 < node.height <= 4:
        return node
    parts = walk([node])
    plain = all(part.op in ("number", "multiply", "divide", "sqrt", "power") for part in parts)
    return _number(node.constant) if plain else node


def _scale(factor: float, node: Node) -> Node:
    inner, rest = split(node)
    if factor == 1 and inner != 0:
        return node
    factor *= inner
    if factor == 0 or rest is ONE:
        return _number(factor)
    if factor == 1:
        return rest
    if rest.constant is not None:
        return _worked_out("multiply", (_number(factor), rest), factor * rest.constant)
    return _intern("multiply", (_number(factor), rest))


def _in_range(factor: float) -> bool:
    """Whether numerical factors can be gathered into this one with no overflow or underflow."""
    return 1e-150 < abs(factor) < 1e150


def _ordered(a: Node, b: Node) -> tuple[Node, Node]:
    return (a, b) if a.rank <= b.rank else (b, a)


def _commutative(op: str, a: Node, b: Node) -> Node:
    return _intern(op, _ordered(a, b))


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
    if a.constant is not None and b.constant is not None and (u is ONE or u is not v or p != -q):
        return _worked_out("add", _ordered(a, b), a.constant + b.constant)
    # Factors that nearly cancel stay apart, since each may have been rounded.
    if u is v and not 0 < abs(p + q) < _NEARLY * abs(p):
        return _scale(p + q, u)
    # Taking out a common factor makes b - a the negative of a - b, so the two share their work.
    if abs(p) == abs(q) and math.isfinite(p) and u is not ONE and v is not ONE:
        if u.rank > v.rank:
            p, u, q, v = q, v, p, u
        return _scale(p, _commutative("add", u, _scale(q / p, v)))
    return _commutative("add", a, b)


def total(terms: Iterable[Node]) -> Node:
    return functools.reduce(add, terms, ZERO)


def multiply(a: Node, b: Node) -> Node:
    if a is ONE or b is ONE:
        return b if a is ONE else a
    if a.constant is not None and b.constant is not None:
        if a is ZERO or b is ZERO:
            return number(a.constant * b.constant)
        if a is MINUS_ONE or b is MINUS_ONE:
            return -(b if a is MINUS_ONE else a)
        args = (b, a) if b.op == "number" != a.op else (a, b)
        return _worked_out("multiply", args, a.constant * b.constant)
    if a is ZERO or b is ZERO:
        return ZERO
    (p, u), (q, v) = split(_as_factor(a)), split(_as_factor(b))
    if u is ONE or v is ONE:
        return _scale(p * q, v if u is ONE else u)
    if not _in_range(p * q):
        return _commutative("multiply", a, b)
    if u is v:
        return _scale(p * q, power(u, _TWO))
    if _is_gate(u) or _is_gate(v):
        gate, other = (u, v) if _is_gate(u) else (v, u)
        return _scale(p * q, _inside(gate, lambda branch: branch * other))
    return _scale(p * q, _commutative("multiply", u, v))


def divide(a: Node, b: Node) -> Node:
    if a is ZERO and b.constant != 0:
        return ZERO
    if a.constant is not None and b.constant is not None:
        return call("divide", a, b)
    (p, u), (q, v) = split(_as_factor(a)), split(_as_factor(b))
    if q == 0 or not _in_range(p / q):
        return call("divide", a, b)
    if v is ONE:
        return _scale(p / q, u)
    if _is_gate(u):
        return _scale(p / q, _inside(u, lambda branch: branch / v))
    if _is_abs(v) and (rest := _cofactor(u, v.args[1])):  # as in friction, -mu*v/abs(v)
        return _scale(p / q, rest * sign(v.args[0]))
    return _scale(p / q, _intern("divide", (u, v)))


def sign(u: Node) -> Node:
    return where(u, ONE, ZERO) - where(-u, ONE, ZERO)


def _is_abs(node: Node) -> bool:
    if node.op != "where":
        return False
    g, above, below = node.args
    return above is -below and split(above)[1] is split(g)[1]


def _cofactor(product: Node, factor: Node, depth: int = 8) -> Node | None:
    """What is left of a product without this factor, if it has it."""
    (p, u), (q, v) = split(product), split(factor)
    if u is v:
        return _number(p / q)
    for own, other in (u.args, u.args[::-1]) if u.op == "multiply" and depth else ():
        if rest := _cofactor(own, factor, depth - 1):
            return _scale(p, rest * other)
    return None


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
    if exponent is _HALF:
        return call("sqrt", base)
    return call("power", base, exponent)


def where(g: Node, a: Node, b: Node) -> Node:
    """Return a where g > 0, and b elsewhere."""
    factor, rest = split(g)
    if a is b or g.constant is not None:
        return a if (g.constant or 0) > 0 else b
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


def walk(
    roots: Iterable[Node], children: Callable[[Node], Sequence[Node]] | None = None
) -> list[Node]:
    """List each node once, after its children. Not recursive: a long sum is a deep graph."""
    done: list[Node] = []
    seen: set[Node] = set()
    path: list[Node] = []
    pending = [iter(roots)]
    while pending:
        for node in pending[-1]:
            if node not in seen:
                seen.add(node)
                if below := children(node) if children else node.args:
                    path.append(node)
                    pending.append(iter(below))
                    break
                done.append(node)
        else:
            pending.pop()
            if path:
                done.append(path.pop())
    return done


def walk_within(roots: Iterable[Node], kinds: int) -> list[Node]:
    """`walk`, but only the nodes with a symbol of these kinds."""
    nodes = walk(roots, lambda node: node.args if node.kinds & kinds else ())
    return [node for node in nodes if node.kinds & kinds]


def symbols_of(roots: Iterable[Node], order: int = 0) -> set[Variable]:
    """All symbols; or, given an order, the coordinates' derivatives of at least that order."""
    nodes = walk_within(roots, -(_COORDINATE << order) if order else -1)
    return {node.value for node in nodes if node.op == "symbol"}
