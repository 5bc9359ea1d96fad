"""The edges of float64 and of a solution's life: underflow, singularities and far times."""

from dataclasses import replace

import mpmath
import numpy as np
import scipy.special

from trust.case import Model
from trust.draw import Draw
from trust.exact import Long, Values, function_of
from trust.kinds import events, ordinary, pulses


def deep_dip(draw: Draw) -> Model:
    """It sinks by up to e⁻⁹⁰⁰, and comes back."""
    depth = draw.size(10, 900)
    rate, exponent = draw.pick((("2*(t - 1)", "u*(u - 2)"), ("sign(t - 1)", "abs(u - 1) - 1")))
    force = f"{draw(depth)}*{rate}*y"
    return Model({"y": force}, {"y": 1}, 2, lambda t: [np.exp(depth * function_of(exponent)(t))])


def tiny_values(draw: Draw) -> Model:
    """It starts near the smallest float, and may sink below it before it grows."""
    start, depth = draw.size(1e-307, 1e-250), draw.size(1, 60)
    return Model(
        {"y": f"{draw(depth)}*2*(t - 1)*y"},
        {"y": start},
        draw.span(1.5, 2.3),
        lambda t: [start * np.exp(depth * t * (t - 2))],
        natural=True,
    )


def magnified_tail(draw: Draw) -> Model:
    """y depends on the digits of x long after x has decayed."""
    rate = draw.size(5, 400)
    k, span = draw(rate), draw.span(1, 2)
    force = draw.pick((f"x*exp({k}*t)", f"1 + log(x) + {k}*t"))
    return Model(
        {"x": f"-{k}*x", "y": force}, {"x": 1, "y": 0}, span, lambda t: [np.exp(-rate * t), t]
    )


def radial(draw: Draw) -> Model:
    """Lane–Emden's and Bessel's equations from the centre, with or without the limit there."""
    dimension, source, start, limit, truth = draw.pick(
        (
            (3, "1", 1, "-1/3", function_of("1 - u^2/6")),
            (3, "y", 1, "-1/3", function_of("where(u == 0, 1, sin(u)/u)")),
            (3, "y^5", 1, "-1/3", function_of("1/sqrt(1 + u^2/3)")),
            (4, "y^3", 1, "-1/4", function_of("1/(1 + u^2/8)")),
            (2, "exp(y)", 0, "-1/2", function_of("-2*log1p(u^2/8)")),
            (2, "y", 1, "-1/2", lambda t: scipy.special.j0(t.astype(float))),
            (2, "(-y)", 1, "1/2", lambda t: scipy.special.i0(t.astype(float))),
        )
    )
    force = f"-{dimension - 1}/t*y' - {source}"
    force = draw.pick((force, f"where(t > 0, {force}, {limit})"))
    return Model(
        {"y": force}, {"y": start, "y'": 0}, draw.span(1, 10), lambda t: [truth(t)], origin=0
    )


def rough_start(draw: Draw) -> Model:
    """The force has a value at the start, and no Taylor series."""
    power = draw.pick((0.5, 1.5, draw.uniform(0.1, 3)))
    return Model(
        {"y": f"-t^{draw(power)}*y"},
        {"y": 1},
        draw.span(0.5, 2),
        lambda t: [np.exp(-(t ** (Long(power) + 1)) / (power + 1))],
        origin=0,
    )


def removable_start(draw: Draw) -> Model:
    a = draw.uniform(0.5, 5)
    force, start, truth = draw.pick(
        (
            ("sin(t)/t", 0, lambda t: scipy.special.sici(t.astype(float))[0]),
            ("(cos(t) - y)/t", 1, function_of("where(u == 0, 1, sin(u)/u)")),
            (f"{draw(a)}*(1 - y)/t + t", 1, lambda t: 1 + t**2 / (a + 2)),
        )
    )
    return Model({"y": force}, {"y": start}, draw.span(1, 6), lambda t: [truth(t)], origin=0)


def far_origin(draw: Draw) -> Model:
    """Another kind's problem, on a clock that started long ago."""
    family = draw.pick((*ordinary.FAMILIES, pulses.kicked_decay, events.bouncing_ball))
    return replace(family(draw), origin=float(round(draw.signed(1e3, 1e12))))


def far_phase(draw: Draw) -> Model:
    """The drive's phase is that of the far time itself."""
    origin, w = float(round(draw.size(1e3, 1e12))), draw.pick((1.0, 2.0, draw.uniform(0.5, 3)))
    with mpmath.workdps(40):
        turn = complex(mpmath.expj(mpmath.mpf(w) * origin))

    def truth(t: Values) -> list[Values]:
        return [np.exp(-t) + (turn * (np.exp(1j * w * t) - np.exp(-t)) / (1 + 1j * w)).real]

    return Model(
        {"y": "drive - y"},
        {"y": 1},
        draw.span(1, 8),
        truth,
        keys={"let": {"drive": f"cos({draw(w)}*t)"}},
        origin=origin,
        natural=True,
    )


def huge_rate(draw: Draw) -> Model:
    rate = draw.size(1e3, 1e30)
    force, truth = draw.pick(
        (
            ("1/y", "sqrt(1 + 2*u)"),
            ("1/y^2", "cbrt(1 + 3*u)"),
            ("(-y^2)", "1/(1 + u)"),
            ("(-y^3)", "1/sqrt(1 + 2*u)"),
            ("exp(1 - y)", "1 + log1p(u)"),
            ("(2 - y)", "2 - exp(-u)"),
        )
    )
    return Model(
        {"y": f"{draw(rate)}*{force}"},
        {"y": 1},
        draw.span(0.5, 2),
        lambda t: [function_of(truth)(rate * t)],
        np.geomspace(0.01, 1e6, 17) / rate,
    )


def finite_life(draw: Draw) -> Model:
    """The solution ends at t = 1. The interval stops just short of that, or goes past it."""
    force, start, truth = draw.pick(
        (
            ("y^2", 1, "1/(1 - u)"),
            ("y^3/2", 1, "1/sqrt(1 - u)"),
            ("exp(y)", 0, "-log1p(-u)"),
            ("-1/(2*y)", 1, "sqrt(1 - u)"),
            ("y/(1 - t)", 1, "1/(1 - u)"),
            ("-1.5*sqrt(1 - t)", 1, "(1 - u)^1.5"),
        )
    )
    span = draw.pick((1 - 2.0 ** -draw.whole(3, 30), draw.span(1.1, 2)))
    return Model(
        {"y": force},
        {"y": start},
        span,
        lambda t: [np.where(t <= 1, function_of(truth)(t), np.nan)],
    )


UNDERFLOW = (deep_dip, tiny_values, magnified_tail)
SINGULAR = (radial, radial, radial, rough_start, removable_start)
FAR = (far_origin, far_origin, far_phase)
HUGE = (huge_rate, finite_life)
