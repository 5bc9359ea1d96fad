"""NumPy's and SciPy's element-wise functions, by name, on operands that are terms or numbers."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from neural_ivp.from_scipy.terms import (
    ATOM,
    POWER,
    PRODUCT,
    SUM,
    Form,
    Term,
    UntraceableError,
    apply,
    constant,
)

Operand = Any  # a Term or a number
Rule = Callable[..., Operand]


def as_number(operand: Operand) -> Term:
    """The operand as a term with a value; a condition counts as 1 or 0."""
    if not isinstance(operand, Term):
        return constant(bool(operand) if isinstance(operand, np.bool_) else operand)
    return where(operand, 1, 0) if operand.is_condition else operand


def as_condition(operand: Operand) -> Term | bool:
    if not isinstance(operand, Term):
        return bool(operand)
    return operand if operand.is_condition else _not(_equal(operand, 0))


def where(condition: Operand, yes: Operand, no: Operand) -> Operand:
    condition = as_condition(condition)
    if not isinstance(condition, Term):
        return yes if condition else no
    first, second = as_number(yes), as_number(no)
    if first.key == second.key:
        return yes
    return apply(Form("where({}, {}, {})"), condition, first, second)


def formula(template: str, binding: int = ATOM, *operands: int, real: bool = False) -> Rule:
    form = Form(template, binding, operands)
    return lambda *args: apply(form, *map(as_number, args), real=real)


def _is(operand: Operand, value: float) -> bool:
    return not isinstance(operand, Term) and operand == value


_plus = formula("{} + {}", SUM, SUM, PRODUCT)
_minus = formula("{} - {}", SUM, SUM, PRODUCT)
_times = formula("{}*{}", PRODUCT, PRODUCT, POWER)
_over = formula("{}/{}", PRODUCT, PRODUCT, POWER)
_negative = formula("-{}", SUM, PRODUCT)


def _add(a: Operand, b: Operand) -> Operand:
    return as_number(b) if _is(a, 0) else as_number(a) if _is(b, 0) else _plus(a, b)


def _subtract(a: Operand, b: Operand) -> Operand:
    if a is b:
        return 0.0
    return _negative(b) if _is(a, 0) else as_number(a) if _is(b, 0) else _minus(a, b)


def _multiply(a: Operand, b: Operand) -> Operand:
    """A zero stays a number, so that a sparse matrix gives a sparse force."""
    if _is(a, 0) or _is(b, 0):
        return 0.0
    return as_number(b) if _is(a, 1) else as_number(a) if _is(b, 1) else _times(a, b)


def _divide(a: Operand, b: Operand) -> Operand:
    """An infinite distance is a common way to leave out a body's force on itself."""
    return 0.0 if _is(b, math.inf) else _over(a, b)


def _extreme(name: str, neutral: float) -> Rule:
    rule = formula(name + "({}, {})")
    return lambda a, b: b if _is(a, neutral) else a if _is(b, neutral) else rule(a, b)


def _condition(template: str, *args: Term) -> Term:
    return apply(Form(template, SUM), *args, real=True, is_condition=True)


def _less(a: Operand, b: Operand) -> Term | bool:
    if _is(a, -math.inf) or _is(b, math.inf):
        return True
    if _is(a, math.inf) or _is(b, -math.inf):
        return False
    return _condition("{} < {}", as_number(a), as_number(b))


def _equal(a: Operand, b: Operand) -> Term | bool:
    if any(_is(each, sign * math.inf) for each in (a, b) for sign in (1, -1)):
        return False
    return _condition("{} == {}", as_number(a), as_number(b))


def negated(condition: Term) -> Term | None:
    """The condition that this one denies, if it is a denial."""
    return condition.args[0] if condition.form.template == "not ({})" else None


def _not(operand: Operand) -> Term | bool:
    condition = as_condition(operand)
    if not isinstance(condition, Term):
        return not condition
    return negated(condition) or _condition("not ({})", condition)


def _and(a: Operand, b: Operand) -> Term | bool:
    a, b = as_condition(a), as_condition(b)
    if isinstance(a, Term) and isinstance(b, Term):
        return _condition("({}) and ({})", a, b)
    return (a and b) if isinstance(b, Term) else (b and a)


def _or(a: Operand, b: Operand) -> Term | bool:
    return _not(_and(_not(a), _not(b)))


def _xor(a: Operand, b: Operand) -> Term | bool:
    return _and(_or(a, b), _not(_and(a, b)))


def _bessel(kind: str) -> Rule:
    def rule(order: Operand, argument: Operand) -> Operand:
        if isinstance(order, Term):
            raise UntraceableError("a Bessel function's order must be a constant.")
        return formula(f"bessel{kind}({{}}, {{}})")(order, argument)

    return rule


_SAME_NAME = (
    *("sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "sign", "floor", "ceil"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "erfc", "sinc"),
    *("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
)
_TRUNCATED = "where({0} < 0, ceil({0}), floor({0}))"

RULES: dict[str, Rule] = {
    **{name: formula(name + "({})") for name in _SAME_NAME},
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "negative": _negative,
    "positive": as_number,
    "divide": _divide,
    "reciprocal": formula("1/{}", PRODUCT, POWER),
    **dict.fromkeys(("power", "float_power"), formula("{}^{}", POWER, ATOM, ATOM)),
    "square": formula("{}^2", POWER, ATOM),
    "cbrt": formula("sign({0})*abs({0})^(1/3)", PRODUCT),
    "exp2": formula("2^{}", POWER, ATOM),
    "expit": formula("1/(1 + exp(-{}))", PRODUCT, PRODUCT),
    "logaddexp": formula("max({0}, {1}) + log1p(exp(-abs({0} - {1})))", SUM, SUM, PRODUCT),
    **dict.fromkeys(("deg2rad", "radians"), formula("{}*(pi/180)", PRODUCT, PRODUCT)),
    **dict.fromkeys(("rad2deg", "degrees"), formula("{}*(180/pi)", PRODUCT, PRODUCT)),
    "arctan2": formula("atan2({}, {})"),
    "hypot": formula("hypot({}, {})"),
    **dict.fromkeys(("absolute", "fabs"), formula("abs({})", real=True)),
    "real": formula("re({})", real=True),
    "imag": formula("im({})", real=True),
    "angle": formula("atan2(im({0}), re({0}))", real=True),
    "conjugate": formula("conj({})"),
    "copysign": formula("where({1} < 0, -abs({0}), abs({0}))"),
    "heaviside": formula("where({0} > 0, 1, where({0} < 0, 0, {1}))"),
    **dict.fromkeys(("maximum", "fmax"), _extreme("max", -math.inf)),
    **dict.fromkeys(("minimum", "fmin"), _extreme("min", math.inf)),
    "remainder": formula("mod({}, {})"),
    "fmod": formula("where({0} < 0, -mod(-{0}, abs({1})), mod({0}, abs({1})))", ATOM, PRODUCT),
    "floor_divide": formula("floor({}/{})", ATOM, PRODUCT, POWER),
    "rint": formula("round({})"),
    "trunc": formula(_TRUNCATED),
    **{f"{kind}v": _bessel(kind) for kind in "jyik"},
    **{f"{kind}{n}": formula(f"bessel{kind}({n}, {{}})") for kind in "jyik" for n in (0, 1)},
    "less": _less,
    "greater": lambda a, b: _less(b, a),
    "less_equal": lambda a, b: _not(_less(b, a)),
    "greater_equal": lambda a, b: _not(_less(a, b)),
    "equal": _equal,
    "not_equal": lambda a, b: _not(_equal(a, b)),
    **dict.fromkeys(("logical_and", "bitwise_and"), _and),
    **dict.fromkeys(("logical_or", "bitwise_or"), _or),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), _xor),
    **dict.fromkeys(("logical_not", "invert"), _not),
    # A run ends where a value stops being finite, so along a solution these are settled.
    **dict.fromkeys(("isnan", "isinf"), lambda _: False),
    "isfinite": lambda _: True,
}
