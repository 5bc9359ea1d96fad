"""The functions that a formula may call, other than `where`."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from neural_ivp.expressions.complex_pairs import ANALYTIC, Pair
from neural_ivp.expressions.graph import ONE, ZERO, Node, call, where


class Function(NamedTuple):
    build: Callable[..., Pair]
    arguments: int | None = 1  # None: two or more
    takes_complex: bool = True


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


_INVERSES = ("asin", "acos", "atan", "asinh", "acosh", "atanh")

FUNCTIONS: dict[str, Function] = {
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
    "sign": _real(lambda u: where(u, ONE, ZERO) - where(-u, ONE, ZERO)),
    "max": _real(_largest, None),
    "min": _real(_smallest, None),
}
