"""Formulas that lose digits, wherever a problem can hold one. The truths use stable forms."""

import re

import numpy as np

from trust.case import Model
from trust.draw import Draw
from trust.exact import Function, Integral, Long, even_knots, function_of

# Each is close to a multiple of u for small u.
_FORMS = (
    ("1 - sqrt(1 - u)", "u/(1 + sqrt(1 - u))"),
    ("1/sqrt(1 - u) - 1", "expm1(-log1p(-u)/2)"),
    ("exp(u) - 1", "expm1(u)"),
    ("log(1 + u)", "log1p(u)"),
    ("1 - cos(sqrt(u))", "2*sin(sqrt(u)/2)^2"),
    ("cosh(sqrt(u)) - 1", "2*sinh(sqrt(u)/2)^2"),
    ("(1 + u)^3 - 1", "u*(3 + u*(3 + u))"),
    ("1/(1 - u) - 1", "u/(1 - u)"),
    ("(3 + u) - 3", "u"),
    ("1 + tanh(log(u)/2)", "2*u/(1 + u)"),
    ("acos(1 - u)^2", "4*asin(sqrt(u/2))^2"),
    ("log(1/u + 1) - log(1/u)", "log1p(u)"),
    ("sin(1 + u) - sin(1)", "2*cos(1 + u/2)*sin(u/2)"),
    ("hypot(1, sqrt(u)) - 1", "u/(1 + sqrt(1 + u))"),
)


def _form(draw: Draw, argument: str = "") -> tuple[str, Function]:
    """A formula of order one in `argument`, or a constant without one, and its true value."""
    (text, stable), small = draw.pick(_FORMS), draw.size(1e-17, 1e-2)
    name = draw(small)
    text = re.sub(r"\bu\b", f"({name}*{argument})" if argument else name, text)
    return f"({text})/{name}", lambda x: function_of(stable)(Long(small) * x) / small


def cancelling_constant(draw: Draw) -> Model:
    """It stands in the equation, in a parameter's formula or in an initial value."""
    text, exact = _form(draw)
    value, span = exact(np.ones(1))[0], draw.span(0.5, 2)
    text = draw.named(text) if draw.chance(0.4) else text
    return draw.pick(
        (
            Model({"y": text}, {"y": 0}, span, lambda t: [value * t]),
            Model({"y": f"-{text}*y"}, {"y": 1}, span, lambda t: [np.exp(-value * t)]),
            Model({"y": f"cos({text}*t)"}, {"y": 0}, span, lambda t: [np.sin(value * t) / value]),
            Model({"y": "-y"}, {"y": text}, span, lambda t: [value * np.exp(-t)]),
            Model({"y": "-y"}, {"y": 0, "y'": text}, span, lambda t: [value * np.sin(t)]),
            Model(
                {"y": f"where(t > {text}/8, 1, 0)"},
                {"y": 1},
                span,
                lambda t: [1 + (t - value / 8).clip(0)],
            ),
        )
    )


def cancelling_drive(draw: Draw) -> Model:
    span, (text, exact) = draw.span(0.5, 3), _form(draw, "(1 + t)")
    integral = Integral(lambda t: exact(1 + t), even_knots(span))
    return Model({"y": text}, {"y": 0}, span, lambda t: [integral(t)])


def cancelling_state(draw: Draw) -> Model:
    span, (text, exact) = draw.span(0.5, 3), _form(draw, "x")
    integral = Integral(lambda t: exact(np.exp(-t)), even_knots(span))
    return Model(
        {"x": "-x", "y": text}, {"x": 1, "y": 0}, span, lambda t: [np.exp(-t), integral(t)]
    )


def cancelling_terms(draw: Draw) -> Model:
    """Gain and loss nearly balance."""
    small = draw.size(1e-15, 1e-2)
    s, big = draw(small), draw(1 / small)
    force = draw.pick(
        (
            f"(y - (1 + {s})*y)/{s}",
            f"{big}*y - ({big} + 1)*y",
            f"({big} - y) - {big}",
            f"(y*(1 - {s}) - y)/{s}",
        )
    )
    return Model({"y": force}, {"y": 1}, draw.span(0.5, 3), lambda t: [np.exp(-t)])


def large_offset(draw: Draw) -> Model:
    """A small motion about a large value drives a second coordinate."""
    centre = float(round(draw.size(1e2, 1e14)))
    c = draw(centre)
    return Model(
        {"x": f"{c} - x", "y": f"x - {c}"},
        {"x": centre + 1, "x'": 0, "y": 0},
        draw.span(1, 6),
        lambda t: [centre + np.cos(t), np.sin(t)],
    )


FAMILIES = (
    *[cancelling_constant] * 3,
    cancelling_drive,
    cancelling_state,
    cancelling_terms,
    large_offset,
)
