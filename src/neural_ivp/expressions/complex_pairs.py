"""Complex arithmetic on pairs of real expressions.

A real value has the imaginary part ZERO, and stays real: the square root of a negative one is NaN.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from neural_ivp.expressions.graph import ONE, ZERO, Node, call, number, where


@dataclass(frozen=True, slots=True)
class Pair:
    """The value re + i im."""

    re: Node
    im: Node = ZERO

    @classmethod
    def of(cls, value: complex) -> Pair:
        return cls(number(value.real), number(value.imag))

    @property
    def is_real(self) -> bool:
        return self.im is ZERO

    def __add__(self, other: Pair) -> Pair:
        return Pair(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Pair) -> Pair:
        return Pair(self.re - other.re, self.im - other.im)

    def __neg__(self) -> Pair:
        return Pair(-self.re, -self.im)

    def __mul__(self, other: Pair) -> Pair:
        if self.is_real and other.is_real:
            return Pair(self.re * other.re)
        return Pair(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def __truediv__(self, other: Pair) -> Pair:
        if other.is_real:
            return Pair(self.re / other.re, ZERO if self.is_real else self.im / other.re)
        if other.re is ZERO:
            return Pair(self.im / other.im, -self.re / other.im)
        return self * other.conjugate() / Pair(other.re**2 + other.im**2)

    def __pow__(self, exponent: Pair) -> Pair:
        if not exponent.is_real:
            return _exp(exponent * _log(self))
        n = exponent.re
        if self.is_real:
            return Pair(self.re**n)
        if n.constant is not None and n.constant.is_integer():
            return self._integer_power(int(n.constant))
        return _polar(abs(self).re ** n, self.angle() * n)

    def _integer_power(self, n: int) -> Pair:
        if n < 0:
            return Pair(ONE) / self._integer_power(-n)
        if n == 0:
            return Pair(ONE)
        root = self._integer_power(n // 2)
        return root * root * self if n % 2 else root * root

    def __abs__(self) -> Pair:
        if self.is_real:
            return Pair(where(self.re, self.re, -self.re))
        return Pair((self.re**2 + self.im**2) ** 0.5)

    def conjugate(self) -> Pair:
        return Pair(self.re, -self.im)

    def angle(self) -> Node:
        return call("atan2", self.im, self.re)


_I = Pair(ZERO, ONE)


def _polar(radius: Node, angle: Node) -> Pair:
    return Pair(radius * call("cos", angle), radius * call("sin", angle))


def _exp(z: Pair) -> Pair:
    return _polar(call("exp", z.re), z.im)


def _log(z: Pair) -> Pair:
    if z.is_real:
        return Pair(call("log", z.re))
    return Pair(call("log", z.re**2 + z.im**2) / 2, z.angle())


def _sinh(z: Pair) -> Pair:
    return Pair(call("sinh", z.re) * call("cos", z.im), call("cosh", z.re) * call("sin", z.im))


def _cosh(z: Pair) -> Pair:
    return Pair(call("cosh", z.re) * call("cos", z.im), call("sinh", z.re) * call("sin", z.im))


def _tanh(z: Pair) -> Pair:
    # The addition formula stays finite where sinh/cosh is inf/inf.
    a, b = call("tanh", z.re), call("tan", z.im)
    return Pair(a, b) / Pair(ONE, a * b)


# The functions of one variable that take a complex argument.
ANALYTIC: dict[str, Callable[[Pair], Pair]] = {
    "exp": _exp,
    "log": _log,
    "sqrt": lambda z: z ** Pair.of(0.5),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sech": lambda z: Pair(ONE) / _cosh(z),
    "sin": lambda z: -_I * _sinh(_I * z),
    "cos": lambda z: _cosh(_I * z),
    "tan": lambda z: -_I * _tanh(_I * z),
}
