"""Paths between two endpoints. Each problem has only one."""

import numpy as np

from trust.case import Model, Truth
from trust.draw import Draw
from trust.exact import Long, Values, even_knots, function_of, response
from trust.kinds.pulses import Pulse


def _between(lagrangian: str, span: float, truth: Truth) -> Model:
    start, end = map(float, truth(np.array([0, span], Long))[0])
    return Model({}, {"q": start}, span, truth, lagrangian=lagrangian, final={"q": end})


def spring(draw: Draw) -> Model:
    """Some end close to a conjugate point."""
    span, start, end = draw.span(1, 4), draw.uniform(-1, 1), draw.uniform(0.5, 2)
    phase = draw.pick((draw.uniform(0.3, 9), np.pi * draw.whole(1, 2) + draw.signed(1e-7, 0.1)))
    w, (sign, sine) = phase / span, draw.pick((("-", np.sin), ("-", np.sin), ("+", np.sinh)))

    def truth(t: Values) -> list[Values]:
        return [(start * sine(w * (span - t)) + end * sine(w * t)) / sine(w * Long(span))]

    lagrangian = f"q'^2/2 {sign} {draw(w)}^2*q^2/2"
    return Model({}, {"q": start}, span, truth, lagrangian=lagrangian, final={"q": end})


def convex(draw: Draw) -> Model:
    lagrangian, path = draw.pick(
        (
            ("q'^2/2 + exp(q)", "log(0.5/cos(u/2 - 0.5)^2)"),
            ("q'^2/2 + q^4/2", "1/(u + 0.5)"),
            ("(1 + t)^2*q'^2/2", "2 - 3/(1 + u)"),
            ("q'^2/2 - 3*q", "1 + 4*u - 1.5*u^2"),
            ("exp(t)*q'^2/2", "exp(-u)"),
        )
    )
    return _between(lagrangian, draw.span(0.5, 3.5), lambda t: [function_of(path)(t)])


def kicked_path(draw: Draw) -> Model:
    span = draw.span(1, 8)
    w, pulse = (
        draw.uniform(0.3, 2.5) / span,
        Pulse.within(span, draw, draw.pick((1e-6, 1e-2, 3e-2))),
    )
    kick = response(1j * w, pulse, even_knots(span, pulse.knots))
    lagrangian = f"q'^2/2 - {draw(w)}^2*q^2/2 + q*{pulse.text(draw)}"
    return _between(lagrangian, span, lambda t: [np.sin(w * t) + kick(t).imag / w])


FAMILIES = (spring, convex, kicked_path)
