"""The functions that a formula may call, other than `where`."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from neural_ivp._errors import InputError
from neural_ivp.expressions.complex_pairs import ANALYTIC, Pair
from neural_ivp.expressions.graph import ONE, ZERO, Node, call, number, sign, split, where


class Function(NamedTuple):
    build: Callable[..., Pair]
    arguments: int | None = 1  # None: two or more
    takes_complex: bool = True
    optional: int = 0  # further arguments that may be given


def _real(build: Callable[..., Node], arguments: int | None = 1) -> Function:
    return Function(lambda *args: Pair(build(*(arg.re for arg in args))), arguments, False)


def _elementary(name: str) -> Function:
    if name not in ANALYTIC:
        return _real(functools.partial(call, name))
    return Function(lambda z: Pair(call(name, z.re)) if z.is_real else ANALYTIC[name](z))


def _reciprocal(name: str) -> Function:
    return Function(lambda z: Pair(ONE) / _elementary(name).build(z))


def _logarithm(base: float) -> Function:
    return Function(lambda z: _elementary("log").build(z) / Pair.of(math.log(base)))


def _largest(*args: Node) -> Node:
    return functools.reduce(lambda a, b: where(a - b, a, b), args)


def _smallest(*args: Node) -> Node:
    return functools.reduce(lambda a, b: where(a - b, b, a), args)


def _floor(u: Node) -> Node:
    # The graph holds n/49 as n*(1/49), which is below 1 at n = 49.
    factor, rest = split(u)
    if rest is not ONE and 1e-15 < abs(factor) < 1 and 1 / (whole := round(1 / factor)) == factor:
        u = call("divide", rest, whole)
    return call("floor", u)


def _round(u: Node) -> Node:
    return call("round", u) if u.static else _floor(u + 0.5)


def _heaviside(u: Node, at_zero: Node | None = None) -> Node:
    return where(u, ONE, where(-u, ZERO, at_zero or number(0.5)))


def _bessel(name: str) -> Function:
    def build(order: Node, x: Node) -> Node:
        if not order.static:
            raise InputError(f"{name} takes a constant order first. Write, say, {name}(0, x).")
        return call(name, order, x)

    return _real(build, 2)


_INVERSES = ("asin", "acos", "atan", "asinh", "acosh", "atanh")

# A problem may use these as names of its own.
NEW: dict[str, Function] = {
    "floor": _real(_floor),
    "ceil": _real(lambda u: -_floor(-u)),
    "round": _real(_round),
    "mod": _real(lambda a, b: a - b * _floor(a / b), 2),
    "heaviside": _real(_heaviside)._replace(optional=1),
    "clip": _real(lambda u, low, high: _smallest(_largest(u, low), high), 3),
    **{name: _elementary(name) for name in ("sinc", "erfc")},
    **{f"bessel{kind}": _bessel(f"bessel{kind}") for kind in "jyik"},
}

FUNCTIONS: dict[str, Function] = {
    **NEW,
    **{name: _elementary(name) for name in (*ANALYTIC, *_INVERSES, "expm1", "log1p", "erf")},
    **{f"arc{name[1:]}": _elementary(name) for name in _INVERSES},
    **dict.fromkeys(("atan2", "arctan2"), _real(functools.partial(call, "atan2"), 2)),
    "ln": _elementary("log"),
    "log2": _logarithm(2),
    "log10": _logarithm(10),
    "cot": _reciprocal("tan"),
    "sec": _reciprocal("cos"),
    "csc": _reciprocal("sin"),
    "coth": _reciprocal("tanh"),
    "csch": _reciprocal("sinh"),
    "hypot": _real(lambda a, b: (a**2 + b**2) ** 0.5, 2),
    "abs": Function(abs),
    "re": Function(lambda z: Pair(z.re)),
    "im": Function(lambda z: Pair(z.im)),
    "conj": Function(Pair.conjugate),
    "sign": _real(sign),
    "max": _real(_largest, None),
    "min": _real(_smallest, None),
}
