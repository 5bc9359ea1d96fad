"""How far a function's value can move while its arguments range over complex discs.

The discs have real centres. A radius is infinite where a disc holds a pole or a branch point. Most
rules are the disc's radius times a bound on the derivative there.
"""

from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array


class Disc(NamedTuple):
    """The z with |z - mid| <= radius, and |z| >= least where that is known.

    `least` shows that 1 + exp(u) is far from zero for large u, although its disc holds zero.
    """

    mid: Array
    radius: Array
    least: Array | None = None

    @property
    def high(self) -> Array:
        return np.abs(self.mid) + self.radius

    @property
    def low(self) -> Array:
        low = np.fmax(np.abs(self.mid) - self.radius, 0.0)  # zero for NaN, as after an overflow
        return low if self.least is None else np.fmax(low, self.least)


def over(radius: Array, margin: Array) -> Array:
    """radius/margin, which is infinite once the margin is used up, unless the disc is a point."""
    return np.where(radius == 0, 0.0, radius / np.maximum(margin, 0.0))


def product(w: Array, a: Disc, b: Disc) -> Array:
    radius = np.abs(a.mid) * b.radius + a.radius * b.high
    if np.isnan(radius.sum()):  # an envelope that underflows on all its disc silences any carrier
        radius = np.where((a.high == 0) | (b.high == 0), 0.0, radius)
    return radius


def quotient(w: Array, a: Disc, b: Disc) -> Array:
    low = b.low
    radius = over(a.radius + np.abs(w) * b.radius, low)
    return radius if b.least is None else np.fmin(radius, a.high / low + np.abs(w))


def exponential(mid: Array, radius: Array) -> Array:
    """exp(mid) (exp(radius) - 1), in a form that survives the underflow of exp(mid)."""
    return -np.exp(mid + radius) * np.expm1(-radius)


def logarithm(mid: Array, radius: Array) -> Array:
    return np.log1p(over(radius, mid - radius))


def power(w: Array, a: Disc, b: Disc) -> Array:
    if b.radius.any():
        size = np.abs(a.mid)
        log = np.log(size)
        spread = np.abs(log) * b.radius + b.high * logarithm(size, a.radius)
        general = np.where(a.high == 0, 0.0, exponential(b.mid * log, spread))
        return np.where(b.radius == 0, _fixed_power(w, a, b.mid), general)
    return _fixed_power(w, a, b.mid)


def _fixed_power(w: Array, a: Disc, n: Array) -> Array:
    entire = (n >= 0) & (n % 1 == 0)
    if entire.all():
        return n * a.radius * a.high ** np.maximum(n - 1, 0)
    low, high = a.low, a.high
    radius = np.abs(n) * a.radius * np.where(n < 1, low, high) ** (n - 1)
    if a.least is not None:
        radius = np.fmin(radius, np.where(n < 0, low, high) ** n + np.abs(w))
    return np.where(a.radius == 0, 0.0, np.where(entire | (low > 0), radius, np.inf))


def least_power(a: Disc, b: Disc) -> Array:
    return np.where(b.radius == 0, np.where(b.mid < 0, a.high, a.low) ** b.mid, 0.0)


def root(w: Array, u: Disc) -> Array:
    radius = over(u.radius, (w + np.sqrt(np.maximum(u.mid - u.radius, 0))) * (u.mid > u.radius))
    if u.least is None:
        return radius
    return np.fmin(radius, np.where(u.least > 0, w + np.sqrt(u.high), np.inf))


def wave(w: Array, slope: Array, radius: Array) -> Array:
    """For sin, cos, sinh and cosh, by the addition formulas."""
    return np.abs(slope) * np.sinh(radius) + np.abs(w) * (2 * np.sinh(radius / 2) ** 2)


def tangent(w: Array, u: Disc) -> Array:
    to_pole = np.arctan2(1.0, np.abs(w)) - u.radius
    return over(u.radius, np.sin(np.maximum(to_pole, 0.0)) ** 2)


def least_cosh(u: Disc) -> Array:
    """From |cosh(x + iy)|² = sinh²x + cos²y."""
    x = np.maximum(np.abs(u.mid) - u.radius, 0.0)
    return np.hypot(np.sinh(x), np.sin(np.maximum(np.pi / 2 - u.radius, 0.0)))


def hyperbolic_secant(w: Array, u: Disc) -> Array:
    largest = 1 / least_cosh(u)
    return u.radius * largest * np.hypot(1.0, largest)


def to_imaginary_unit(u: Disc) -> Array:
    """The distance from a disc to ±i."""
    return np.maximum(np.hypot(1.0, u.mid) - u.radius, 0.0)


def to_units(u: Disc) -> Array:
    """The least |1 - z²| on a disc."""
    size = np.abs(u.mid)
    return np.maximum(np.abs(1 - size) - u.radius, 0.0) * (1 + size - u.radius)


def angle(w: Array, y: Disc, x: Disc) -> Array:
    jump = (x.mid < 0) & (np.abs(y.mid) <= y.radius) & (y.radius > 0)
    return logarithm(np.hypot(x.mid, y.mid), x.radius + y.radius) + 2 * np.pi * jump


def error_function(w: Array, u: Disc) -> Array:
    size, r = np.abs(u.mid), u.radius
    least_square = np.where(2 * r < size, (size - r) ** 2, size**2 / 2 - r**2)  # of Re z²
    return 2 / np.sqrt(np.pi) * r * np.exp(-least_square)


def choice(w: Array, g: Disc, a: Disc, b: Disc) -> Array:
    radius = np.where(g.mid > 0, a.radius, b.radius)
    undecided = ~(np.abs(g.mid) > g.radius) & (g.radius != 0)
    if not undecided.any():
        return radius
    both = np.maximum(np.abs(a.mid - w) + a.radius, np.abs(b.mid - w) + b.radius)
    return np.where(undecided, both, radius)


def least_choice(g: Disc, a: Disc, b: Disc) -> Array:
    decided = (np.abs(g.mid) > g.radius) | (g.radius == 0)
    return np.where(decided, np.where(g.mid > 0, a.low, b.low), 0.0)
