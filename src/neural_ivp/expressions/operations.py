"""The table of operations. A new function is one entry here, and a name in `functions.py`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.expressions import discs, matrices
from neural_ivp.expressions.discs import Disc, over

# Too small to change a number of any ordinary size, but it turns 0/0 and 0*log(0) into their limit.
TINY = 1e-300
UNIT = 2.0**-53  # the largest relative error of one rounding


@dataclass(frozen=True, eq=False)
class Operation:
    """All that the package knows about one function, w = name(*arguments).

    Attributes:
        numpy: The function on arrays.
        rates: For each argument, dw as a function of (f, w, *arguments, that argument's rate), or
            None if it has no effect. f(name, ...) applies another operation. The rules are plain
            arithmetic, so they serve for nodes, arrays and tensors alike.
        radius: A bound on the change of w, as a function of (w, *discs).
        torch: The name of torch's function, or a function of (torch, *tensors). With None, tensors
            go through NumPy, and `rates` gives their gradient.
        least: A lower bound on |w| as a function of the discs, if one is known.
        rounding: The relative error of `numpy`, in units of half an ulp.
        backward: An argument that `numpy` in effect perturbs by as much, as near a zero of w.
        safe: An argument at which w and its derivative are finite, if they aren't everywhere.
        breaks: For a function that numbers the pieces between breakpoints, and so is a switch: the
            ends (lower, upper) of given pieces.
        jumps: Whether w can jump where a switch among its arguments changes its piece.
        degree: If w is a polynomial in its first argument, its degree.
        stacked: From this argument on, `numpy` takes them as one array.
        label: What a formula calls it, if not its name.
    """

    name: str
    numpy: Callable[..., Any]
    rates: tuple[Callable[..., Any] | None, ...]
    radius: Callable[..., Array]
    torch: str | Callable[..., Any] | None
    least: Callable[..., Array] | None = None
    rounding: float = 4
    backward: int | None = None
    safe: float | None = None
    breaks: Callable[[Array], tuple[Array, Array]] | None = None
    jumps: bool = False
    degree: int | None = None
    stacked: int | None = None
    label: str = ""

    def __repr__(self) -> str:
        return self.label or self.name


def _special(name: str) -> Callable[..., Any]:
    """A function of scipy.special, which is imported only by the problems that need it."""

    def function(*args: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*args)

    return function


def _unary(
    name: str, rate: Callable[..., Any], radius: Callable[..., Array], **more: Any
) -> Operation:
    """By default NumPy and torch know the function by its name here."""
    more = {"numpy": getattr(np, name, None), "torch": name} | more
    return Operation(name, rates=(rate,), radius=radius, **more)


def staircase(function: Callable[[Array], Array]) -> Callable[[Array, Disc], Array]:
    """The radius of a function that rises in steps. Only real arguments count."""
    return lambda w, u: np.maximum(function(u.mid + u.radius) - w, w - function(u.mid - u.radius))


def _torch_sech(torch: Any, x: Any) -> Any:
    # The gradient of 1/cosh is inf/inf once cosh overflows.
    decay = torch.exp(torch.where(x > 0, -x, x))
    return 2 * decay / (1 + decay * decay)


def _bessel(kind: str, below: float, above: float) -> Operation:
    """Its derivative is (below × the order below + above × the order above)/2."""
    name, function = f"bessel{kind}", _special(f"{kind}v")

    def by_order(f: Any, w: Any, n: Any, x: Any, dn: Any) -> Any:
        # There is no closed form; this difference is good to about twelve digits.
        near, far = (f(name, n + h, x) - f(name, n - h, x) for h in (2.0**-10, 2.0**-9))
        return (near * 8 - far) * (2.0**10 / 12) * dn

    def by_argument(f: Any, w: Any, n: Any, x: Any, dx: Any) -> Any:
        return (f(name, n - 1, x) * below + f(name, n + 1, x) * above) / 2 * dx

    def radius(w: Array, n: Disc, x: Disc) -> Array:
        # Grönwall's inequality for Bessel's equation, in the norm max(k |w|, |w'|).
        k = np.hypot(1.0, n.mid / x.low)
        slope = by_argument(lambda _, *args: function(*args), w, n.mid, x.mid, 1.0)
        norm, growth = np.maximum(k * np.abs(w), np.abs(slope)), k + 1 / x.low
        bound = discs.exponential(np.log(norm / growth), growth * x.radius)
        if kind in "ji":  # of a whole order, these are entire
            entire = np.expm1(x.radius) * (np.exp(np.abs(x.mid)) if kind == "i" else 1.0)
            bound = np.fmin(bound, np.where(n.mid % 1 == 0, entire, np.inf))
        return np.where(x.radius == 0, 0.0, bound)

    rates = by_order, by_argument
    return Operation(name, function, rates, radius, None, rounding=512, backward=1, safe=0.5)


def _spherical(n: Any, x: Any) -> Any:
    n = np.asarray(n).astype(int)
    return _special("spherical_jn")(np.abs(n), np.abs(x)) * np.where(x < 0, (-1.0) ** n, 1.0)


def _spherical_rate(f: Any, w: Any, n: Any, x: Any, dx: Any) -> Any:
    below, above = f("spherical", n - 1, x), f("spherical", n + 1, x)
    return (n * below - (n + 1) * above) / (n * 2 + 1) * dx


_ERF_SLOPE = 2 / math.sqrt(math.pi)

# fmt: off
_TABLE = (
    Operation("add", np.add, (lambda f, w, a, b, d: d, lambda f, w, a, b, d: d),
              lambda w, a, b: a.radius + b.radius, "add", rounding=1),
    Operation("multiply", np.multiply, (lambda f, w, a, b, d: d * b, lambda f, w, a, b, d: a * d),
              discs.product, "mul", least=lambda a, b: a.low * b.low, rounding=1),
    Operation("divide", np.divide,
              (lambda f, w, a, b, d: d / b, lambda f, w, a, b, d: -(w * d) / b),
              discs.quotient, "div", least=lambda a, b: a.low / b.high, rounding=1, safe=0.5),
    Operation("power", np.power,
              (lambda f, w, a, b, d: b * a ** (b - 1) * d,
               lambda f, w, a, b, d: w * f("log", a + TINY) * d),
              discs.power, "pow", least=discs.least_power, safe=0.5),
    _unary("sqrt", lambda f, w, u, d: d / w / 2, discs.root,
           least=lambda u: np.sqrt(u.low), rounding=1, safe=0.5),

    _unary("exp", lambda f, w, u, d: w * d, lambda w, u: discs.exponential(u.mid, u.radius),
           least=lambda u: np.exp(u.mid - u.radius), safe=0.5),
    _unary("expm1", lambda f, w, u, d: f("exp", u) * d,
           lambda w, u: discs.exponential(u.mid, u.radius),
           least=lambda u: np.expm1(u.mid - u.radius), safe=0.5),
    _unary("log", lambda f, w, u, d: d / u,
           lambda w, u: discs.logarithm(u.mid, u.radius), safe=0.5),
    _unary("log1p", lambda f, w, u, d: d / (u + 1),
           lambda w, u: discs.logarithm(1 + u.mid, u.radius), safe=0.5),

    _unary("sin", lambda f, w, u, d: f("cos", u) * d,
           lambda w, u: discs.wave(w, np.cos(u.mid), u.radius)),
    _unary("cos", lambda f, w, u, d: -f("sin", u) * d,
           lambda w, u: discs.wave(w, np.sin(u.mid), u.radius)),
    _unary("tan", lambda f, w, u, d: (w**2 + 1) * d, discs.tangent),
    _unary("asin", lambda f, w, u, d: d / ((1 - u) * (1 + u)) ** 0.5,
           lambda w, u: over(u.radius, np.sqrt(discs.to_units(u))), safe=0.5),
    _unary("acos", lambda f, w, u, d: -d / ((1 - u) * (1 + u)) ** 0.5,
           lambda w, u: over(u.radius, np.sqrt(discs.to_units(u))), safe=0.5),
    _unary("atan", lambda f, w, u, d: d / (u**2 + 1),
           lambda w, u: over(u.radius, discs.to_imaginary_unit(u) ** 2)),
    Operation("atan2", np.atan2,
              (lambda f, w, y, x, d: d * x / (y**2 + x**2),
               lambda f, w, y, x, d: -(y * d) / (y**2 + x**2)),
              discs.angle, "atan2", safe=0.5),

    _unary("sinh", lambda f, w, u, d: f("cosh", u) * d,
           lambda w, u: discs.wave(w, np.cosh(u.mid), u.radius),
           least=lambda u: np.sinh(np.abs(u.mid) - u.radius), safe=0.5),
    _unary("cosh", lambda f, w, u, d: f("sinh", u) * d,
           lambda w, u: discs.wave(w, np.sinh(u.mid), u.radius), least=discs.least_cosh, safe=0.5),
    _unary("tanh", lambda f, w, u, d: f("sech", u) ** 2 * d,
           lambda w, u: over(u.radius, discs.least_cosh(u) ** 2)),
    _unary("sech", lambda f, w, u, d: -w * f("tanh", u) * d, discs.hyperbolic_secant,
           numpy=lambda x: 1 / np.cosh(x), torch=_torch_sech, rounding=6),
    _unary("asinh", lambda f, w, u, d: d / (u**2 + 1) ** 0.5,
           lambda w, u: over(u.radius, discs.to_imaginary_unit(u))),
    _unary("acosh", lambda f, w, u, d: d / ((u - 1) * (u + 1)) ** 0.5,
           lambda w, u: over(u.radius, np.sqrt(discs.to_units(u))), safe=2.0),
    _unary("atanh", lambda f, w, u, d: d / ((1 - u) * (1 + u)),
           lambda w, u: over(u.radius, discs.to_units(u)), safe=0.5),

    _unary("erf", lambda f, w, u, d: f("exp", -(u**2)) * d * _ERF_SLOPE, discs.error_function,
           numpy=_special("erf"), rounding=8),
    _unary("erfc", lambda f, w, u, d: f("exp", -(u**2)) * d * -_ERF_SLOPE, discs.error_function,
           numpy=_special("erfc"), rounding=16, backward=0),
    _bessel("j", 1, -1), _bessel("y", 1, -1), _bessel("i", 1, 1), _bessel("k", -1, -1),
    # The spherical Bessel functions give sinc's derivatives with no cancellation at zero. None of
    # their own derivatives exceeds 1 on the real axis.
    _unary("sinc", lambda f, w, u, d: f("spherical", 1, u * math.pi) * d * -math.pi,
           lambda w, u: np.expm1(np.pi * u.radius), backward=0),
    Operation("spherical", _spherical, (None, _spherical_rate),
              lambda w, n, x: np.expm1(x.radius), None, rounding=512, backward=1),

    Operation("where", lambda g, a, b: np.where(g > 0, a, b),
              (None, lambda f, w, g, a, b, d: f("where", g, d, 0.0),
               lambda f, w, g, a, b, d: f("where", g, 0.0, d)),
              discs.choice, lambda torch, g, a, b: torch.where(g > 0, a, b),
              least=discs.least_choice, rounding=0),
    Operation("floor", np.floor, (None,), staircase(np.floor), "floor", rounding=0,
              breaks=lambda n: (n, n + 1), jumps=True),
    # Only of constants: a varying argument is rounded with floor, which makes it a switch.
    Operation("round", np.rint, (None,), staircase(np.rint), "round", rounding=0),

    Operation("inverse", matrices.inverse, (matrices.inverse_rate,), matrices.inverse_radius,
              matrices.torch_inverse, rounding=8, backward=0, stacked=0),
    Operation("apply", matrices.apply,
              (lambda f, w, m, b, d: matrices.apply(d, b),
               lambda f, w, m, b, d: matrices.apply(m, d)),
              matrices.apply_radius, lambda torch, m, b: matrices.apply(m, b, torch),
              rounding=8, backward=1, stacked=1),
)
# fmt: on

OPERATIONS: dict[str, Operation] = {operation.name: operation for operation in _TABLE}


def compute(op: str | Operation, *args: Any) -> Any:
    """Apply an operation to numbers or arrays."""
    return (OPERATIONS[op] if isinstance(op, str) else op).numpy(*args)


# Powers as products, since a general one costs as much as some twenty of those.
POWERS: dict[float, str] = {
    2: "{0} * {0}",
    3: "{0} * {0} * {0}",
    4: "({0} * {0}) ** 2",
    -1: "1 / {0}",
}
