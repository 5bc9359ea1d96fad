"""Nodes as the text of a formula, in the notation of problem files."""

import math
from collections import Counter
from collections.abc import Callable, Iterator

from neural_ivp.expressions.graph import ONE, Node, Variable, number, power, split

# How tightly each form binds.
_SUM, _PRODUCT, _DIVISOR, _POWER, _ATOM = range(5)
_MOST_FACTORS = 20  # shared nodes can make a small graph an enormous product

Piece = str | tuple[Node, int]


def symbol_text(variable: Variable) -> str:
    name = f"im({variable.name})" if variable.imaginary else variable.name
    return name + "'" * variable.order


def formula_text(
    node: Node, name: Callable[[Variable], str] | None = None, limit: int = 200
) -> str:
    """Text that is longer than `limit` ends in an ellipsis, and the rest is never worked out."""
    text, pending = "", list[Piece]([(node, _SUM)])
    while pending and len(text) <= limit:
        piece = pending.pop()
        if isinstance(piece, str):
            text += piece
            continue
        binding, pieces = _form(piece[0], name or symbol_text)
        pending += reversed(pieces if binding >= piece[1] else ["(", *pieces, ")"])
    return text if len(text) <= limit else text[: limit - 1].rstrip() + "…"


def _number(value: float) -> str:
    short = f"{value:.15g}"
    return short if float(short) == value else repr(value)


def _form(node: Node, name: Callable[[Variable], str]) -> tuple[int, list[Piece]]:
    factor, rest = split(node)
    if rest.op == "divide":
        factor, rest = split(factor * _cancelled(*rest.args))
    if rest is ONE:
        return _SUM if factor < 0 else _ATOM, [_number(factor)]
    if rest.op == "add" and abs(factor) == 1:
        return _SUM, _sum(factor, rest)
    if factor != 1:
        pieces = _scaled(abs(factor), rest)
        return (_SUM, ["-", *pieces]) if factor < 0 else (_PRODUCT, pieces)
    args = node.args
    match node.op:
        case "symbol":
            return _ATOM, [name(node.value)]
        case "multiply":
            # Constants first, and quotients last.
            a, b = sorted(args, key=lambda n: (n.op == "divide", not n.static, n.height))
            return _PRODUCT, [(a, _PRODUCT), "*", (b, _PRODUCT)]
        case "divide":
            return _PRODUCT, [(args[0], _PRODUCT), "/", (args[1], _DIVISOR)]
        case "power":
            return _POWER, [(args[0], _ATOM), "^", (args[1], _ATOM)]
        case "where" if args[1] is args[0] and args[2] is -args[0]:
            return _ATOM, _call("abs", args[:1])
        case "where":
            return _ATOM, ["where(", (args[0], _SUM), " > 0, ", *_call("", args[1:])[1:]]
        case "lookup":
            return _ATOM, _call(node.operation.label, args[1].args or args[:1])
        case "item":
            inverse, *vector = args[0].args
            n, pieces = len(vector), list[Piece](["solve(["])
            for i in range(n):
                pieces += [*_call(", " * (i > 0), inverse.args[i * n : (i + 1) * n], "[]")]
            return _ATOM, [*pieces, *_call("], ", vector, "[]"), f")[{int(args[1].value)}]"]
    return _ATOM, _call(node.op, args)


def _cancelled(above: Node, below: Node) -> Node:
    """A quotient without the constants that stand on both sides, as in m*g*l/(m*l^2)."""
    (p, top), (q, bottom) = _factors(above), _factors(below)
    common = Counter({base: n for base, n in (top & bottom).items() if base.static})
    if not common:
        return above / below
    return _product(p, top - common) / _product(q, bottom - common)


def _factors(node: Node) -> tuple[float, Counter[Node]]:
    """A product's number, and the whole power of each other factor."""
    scale, powers, pending = 1.0, Counter[Node](), [node]
    while pending:
        factor, rest = split(pending.pop())
        scale *= factor
        if rest.op == "multiply" and powers.total() + len(pending) < _MOST_FACTORS:
            pending += rest.args
        elif rest.op == "power" and rest.args[1].op == "number" and rest.args[1].value in range(9):
            powers[rest.args[0]] += int(rest.args[1].value)
        else:
            powers[rest] += rest is not ONE
    return scale, powers


def _product(scale: float, powers: Counter[Node]) -> Node:
    return math.prod((power(base, number(n)) for base, n in powers.items()), start=number(scale))


def _call(start: str, args: list[Node] | tuple[Node, ...], brackets: str = "()") -> list[Piece]:
    listed = list[Piece](piece for arg in args for piece in (", ", (arg, _SUM)))
    return [start + brackets[0], *listed[1:], brackets[1]]


def _scaled(size: float, node: Node) -> list[Piece]:
    if node is ONE:
        return [_number(size)]
    if size == 1:
        return [(node, _PRODUCT)]
    if node.op == "divide" and node.args[0] is ONE:
        return [f"{_number(size)}/", (node.args[1], _DIVISOR)]
    if size > 0 and len(divisor := f"{1 / size:.15g}") < min(len(_number(size)), 10):
        return [(node, _PRODUCT), f"/{divisor}"]
    return [f"{_number(size)}*", (node, _PRODUCT)]


def _terms(sign: float, node: Node) -> Iterator[tuple[float, Node]]:
    pending = [(sign, node)]
    while pending:
        scale, part = pending.pop()
        factor, rest = split(part)
        if rest.op == "add" and abs(factor) == 1:
            # A chain of additions grew from its higher operand.
            ordered = sorted(rest.args, key=lambda arg: (split(arg)[1].op == "add", arg.height))
            pending += [(scale * factor, arg) for arg in ordered]
        else:
            yield scale * factor, rest


def _sum(sign: float, node: Node) -> list[Piece]:
    terms = [term for term, _ in zip(_terms(sign, node), range(10_000), strict=False)]
    if terms[0][0] < 0 < terms[1][0]:
        terms[:2] = terms[1], terms[0]
    pieces: list[Piece] = []
    for factor, term in terms:
        pieces += [" - " if factor < 0 else " + ", *_scaled(abs(factor), term)]
    return ["-" * (terms[0][0] < 0), *pieces[1:]]
