"""Whether an operation on floats gave its result with no rounding."""

import math
from collections.abc import Sequence

_HIGHEST_POWER = 64


def is_unrounded(op: str, args: Sequence[float], value: float) -> bool:
    """`value` is finite. False may also mean that the answer is not known."""
    if not all(map(math.isfinite, args)):
        return True
    match op, args:
        case "add", (a, b):
            return value - a == b and value - b == a
        case "multiply", (a, b):
            return _is_product(value, a, b)
        case "divide", (a, b):
            return _is_product(a, value, b)
        case "sqrt", (a,):
            return _is_product(a, value, value)
        case "power", (a, n) if n.is_integer() and abs(n) <= _HIGHEST_POWER:
            return (
                _is_product(value, *[a] * int(n))
                if n > 0
                else _is_product(1, value, *[a] * -int(n))
            )
    # Such as sin(0), exp(0) and log(1); but exp(-800) and cos(1e-9) only round to 0 and 1.
    return {value, *args} <= {0, 1}


def _is_product(value: float, *factors: float) -> bool:
    left, right = value.as_integer_ratio()
    for factor in factors:
        above, below = factor.as_integer_ratio()
        left, right = left * below, right * above
    return left == right
