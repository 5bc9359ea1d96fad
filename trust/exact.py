"""What the truths are made with. None of it uses the package under test, or steps through time.

Where float64 would lose digits that a tolerance of 1e-11 needs, the work is in long doubles.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.special
from numpy.typing import ArrayLike, NDArray

Long = np.longdouble
Values = NDArray[Any]
Function = Callable[[Values], Values]

PI = 4 * np.arctan(Long(1))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
_NAMES: dict[str, Any] = vars(np) | {
    "max": np.maximum,
    "min": np.minimum,
    "sech": lambda u: 1 / np.cosh(u),
    "heaviside": lambda u: np.heaviside(u, 0.5),
    "erf": lambda u: scipy.special.erf(u.astype(float)),
    "erfc": lambda u: scipy.special.erfc(u.astype(float)),
}


@cache
def function_of(formula: str) -> Function:
    """One of this package's own formulas in u, as Python and NumPy read it."""
    function: Function = eval(f"lambda u: {formula.replace('^', '**')}", _NAMES)
    return function


class Integral:
    """The integral of f from zero, by Gauss's rule. f must be smooth between neighbouring knots."""

    def __init__(self, f: Function, knots: ArrayLike) -> None:
        self._f, self.knots = f, np.unique(np.append(knots, 0))
        parts = self._between(self.knots[:-1], self.knots[1:])
        zero = np.searchsorted(self.knots, 0)
        before, after = np.cumsum(parts[:zero][::-1])[::-1], np.cumsum(parts[zero:])
        self.table = np.concatenate((-before, [0], after))

    def __call__(self, x: Values) -> Values:
        below = (np.searchsorted(self.knots, x, "right") - 1).clip(0)
        return np.asarray(self.table[below] + self._between(self.knots[below], x))

    def inverse(self, y: Values) -> Values:
        """By Newton's method within the right panel. f must be positive."""
        above = np.searchsorted(self.table, y).clip(1, len(self.knots) - 1)
        low, high = self.knots[above - 1], self.knots[above]
        x = (low + high) / 2
        for _ in range(7):
            x = (x - (self(x) - y) / self._f(x)).clip(low, high)
        return np.asarray(x)

    def _between(self, a: Values, b: Values) -> Values:
        half = (b - a) / 2
        return np.asarray(
            half * (self._f(a[..., None] + half[..., None] * (1 + _NODES)) @ _WEIGHTS)
        )


def even_knots(span: float, *more: Values) -> Values:
    knots = np.concatenate((np.linspace(0, span, 65, dtype=Long), *more))
    return knots[(knots >= 0) & (knots <= span)]


def response(rate: complex, drive: Function, knots: Values) -> Function:
    """The solution of z' = rate z + drive(t) from z(0) = 0."""
    integral = Integral(lambda t: np.exp(-rate * t) * drive(t), knots)
    return lambda t: np.exp(rate * t) * integral(t)


def linear_flow(matrix: ArrayLike, start: ArrayLike, t: Values) -> Values:
    """exp(matrix t) start, as (components, times): a Taylor series, scaled and squared."""
    scaled = np.asarray(matrix) * t.astype(Long)[:, None, None]
    halvings = max(0, int(np.frexp(16 * np.abs(scaled).sum(axis=1).max())[1]))
    scaled, one = scaled / 2**halvings, np.eye(scaled.shape[1])
    power = one + scaled / 10
    for k in range(9, 0, -1):
        power = one + scaled @ power / k
    for _ in range(halvings):
        power = power @ power
    return np.asarray(power @ np.asarray(start)).T


def oscillation(growth: float, stiffness: float, x: Any, v: Any, t: Values) -> Values:
    """The solution of x'' = 2 growth x' - stiffness x, which must oscillate."""
    w = np.sqrt(stiffness - Long(growth) ** 2)
    return np.asarray(
        np.exp(growth * t) * (x * np.cos(w * t) + (v - Long(growth) * x) / w * np.sin(w * t))
    )
