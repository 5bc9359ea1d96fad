"""Narrow pulses, which samples of the force can miss. The truths are quadratures."""

import re
from dataclasses import dataclass

import numpy as np

from trust.case import Model
from trust.draw import Draw
from trust.exact import PI, Integral, Long, Values, even_knots, function_of, oscillation, response

# Each is of order one for |u| < 1, and smooth except at 0 and ±1.
_POSITIVE = (
    "exp(-u^2)",
    "exp(-u^4)",
    "2^(-u^2)",
    "exp(-abs(u))",
    "1/(1 + u^2)",
    "1/(1 + u^4)",
    "(1 + u^2)^(-1.5)",
    "1/hypot(1, u)^3",
    "1/(1 + abs(u))^3",
    "log1p(1/(1 + u^2))",
    "sech(u)",
    "1/cosh(u)^2",
    "1 - tanh(u)^2",
    "(tanh(u + 1) - tanh(u - 1))/2",
    "(erf(u + 1) - erf(u - 1))/2",
    "erfc(u^2)",
    "(atan(u + 1) - atan(u - 1))/2",
    "1/(1 + exp(u - 1))/(1 + exp(-u - 1))",
    "where(abs(u) < 1, 1, 0)",
    "where(u^2 < 1, (1 - u^2)^2, 0)",
    "where(abs(u) < 1, exp(-1/(1 - u^2)), 0)",
    "where(u > 0, u*exp(-u), 0)",
    "heaviside(u + 1) - heaviside(u - 1)",
    "(sign(u) - sign(u - 1))/2",
    "max(0, 1 - abs(u))",
    "clip(u + 1, 0, 1) - clip(u, 0, 1)",
    "floor(2/(1 + u^4)) - floor(1/(1 + u^4))",
)
_SHAPES = (
    *_POSITIVE,
    "u*exp(-u^2)",
    "(1 - 2*u^2)*exp(-u^2)",
    "cos(5*u)*exp(-u^2)",
    "u/(1 + u^2)^2",
    "sqrt(max(0, 1 - u^2))",
    "(sqrt((u + 1)^2 + 0.01) - 2*sqrt(u^2 + 0.01) + sqrt((u - 1)^2 + 0.01))/2",
)
_INNER = np.concatenate((2.0 ** -np.arange(4, 30), np.arange(9) / 8))
_RIGHT = np.concatenate((_INNER, 1 - _INNER, 1 + _INNER, 2 ** np.arange(1, 32, 0.25)))
_KNOTS = np.unique([_RIGHT, -_RIGHT]).astype(Long)
_LOOKS = np.array([-8, -3, -1.5, -1, -0.7, -0.3, 0, 0.3, 0.5, 0.7, 1, 1.5, 3, 8])


@dataclass(frozen=True)
class Pulse:
    shape: str
    centre: float
    width: float
    height: float

    @classmethod
    def within(cls, span: float, draw: Draw, narrowest: float = 1e-7) -> "Pulse":
        width = span * draw.size(narrowest, 1e-1)
        area = draw.signed(1e-7, 1) if draw.chance(0.3) else draw.signed(0.1, 2)
        return cls(draw.pick(_SHAPES), draw.place(span), width, area / width)

    def __call__(self, x: Values) -> Values:
        return self.height * function_of(self.shape)((x - self.centre) / self.width)

    def text(self, draw: Draw, x: str = "t") -> str:
        u = f"(({x} - {draw(self.centre)})/{draw(self.width)})"
        return f"{draw(self.height)}*(" + re.sub(r"\bu\b", u, self.shape) + ")"

    @property
    def knots(self) -> Values:
        return self.centre + self.width * _KNOTS

    @property
    def features(self) -> Values:
        return self.centre + self.width * _LOOKS


def kicked_decay(draw: Draw) -> Model:
    span, rate = draw.span(1, 10), draw.pick((0, -draw.size(0.05, 1)))
    start = draw.pick((0, 1, draw.signed(0.01, 10)))
    pulses = [Pulse.within(span, draw) for _ in range(draw.pick((1, 1, 1, 2)))]
    kicks = [response(rate, pulse, even_knots(span, pulse.knots)) for pulse in pulses]
    return Model(
        {"y": " + ".join([f"{draw(rate)}*y", *(pulse.text(draw) for pulse in pulses)])},
        {"y": start},
        span,
        lambda t: [start * np.exp(rate * t) + sum(kick(t) for kick in kicks)],
        np.concatenate([pulse.features for pulse in pulses]),
    )


def kicked_oscillator(draw: Draw) -> Model:
    span, w, start = draw.span(1, 8), draw.size(0.3, 2), draw.pick((0, 1))
    pulse = Pulse.within(span, draw)
    kick = response(1j * w, pulse, even_knots(span, pulse.knots))
    return Model(
        {"x": f"-{draw(w)}^2*x + {pulse.text(draw)}"},
        {"x": start, "x'": 0},
        span,
        lambda t: [oscillation(0, w * w, start, 0, t) + kick(t).imag / w],
        pulse.features,
    )


def pulsed_rate(draw: Draw) -> Model:
    span, rate = draw.span(1, 6), draw.uniform(-1, 1)
    pulse = Pulse.within(span, draw)
    dose = Integral(lambda t: rate + pulse(t), even_knots(span, pulse.knots))
    force, truth = draw.pick(
        (
            ("y", "exp(u)/2"),
            ("y*(1 - y)", "1/(1 + exp(-u))"),
            ("hypot(1, y)", "sinh(u + asinh(0.5))"),
        )
    )
    return Model(
        {"y": f"({draw(rate)} + {pulse.text(draw)})*{force}"},
        {"y": 0.5},
        span,
        lambda t: [function_of(truth)(dose(t))],
        pulse.features,
    )


def pulse_train(draw: Draw) -> Model:
    """The pulse's argument is sin(t - c), so that it comes again and again."""
    span, shift, width = draw.span(3, 9), draw.uniform(0, 3), draw.size(1e-5, 0.1)
    pulse = Pulse(draw.pick(_SHAPES), 0, width, 1 / width)
    peaks = shift + PI * np.arange(-1, 4)[:, None]
    knots = even_knots(span, (peaks + np.arcsin(pulse.knots[abs(pulse.knots) < 1])).ravel())
    dose = Integral(lambda t: pulse(np.sin(t - shift)), knots)
    force = pulse.text(draw, f"sin(t - {draw(shift)})")
    return Model(
        {"y": force}, {"y": 1}, span, lambda t: [1 + dose(t)], (peaks + pulse.features).ravel()
    )


def detector(draw: Draw) -> Model:
    """y adds up what a moving x passes through."""
    force, initial, path = draw.pick(
        (
            ("0", {"x": 0, "x'": 1}, "u"),
            ("2", {"x": 0, "x'": 0}, "u^2"),
            ("-x", {"x": 0, "x'": 1}, "sin(u)"),
            ("x", {"x": 0, "x'": 1}, "sinh(u)"),
        )
    )
    pulse, x = Pulse.within(1, draw, 1e-6), function_of(path)
    dose = Integral(pulse, np.concatenate((pulse.knots, np.linspace(-1, 30, 63))))
    return Model(
        {"x": force, "y": f"{pulse.text(draw, 'x')}*x'"},
        {**initial, "y": 1},
        draw.span(1, 4),
        lambda t: [x(t), 1 + dose(x(t))],
    )


def _layer(draw: Draw, span: float) -> Pulse:
    width = span * draw.size(1e-7, 1e-2)
    return Pulse(draw.pick(_POSITIVE), draw.place(span), width, draw.size(1e-5, 0.2) / width)


def drag_layer(draw: Draw) -> Model:
    """The speed is a function of the position, and the time is the integral of its reciprocal."""
    span = draw.span(1, 50)
    layer = _layer(draw, span)
    knots = even_knots(1.1 * span, layer.knots).astype(float)
    loss = Integral(layer, even_knots(1.1 * span, layer.knots))
    time = Integral(lambda x: 1 / (1 - loss(x)), knots)
    return Model(
        {"x": f"-{layer.text(draw, 'x')}*x'"},
        {"x": 0, "x'": 1},
        span,
        lambda t: [time.inverse(t.astype(float))],
    )


def slow_layer(draw: Draw) -> Model:
    span = draw.span(1, 10)
    layer = _layer(draw, span)
    time = Integral(lambda x: 1 + layer(x), even_knots(1.1 * span, layer.knots))
    force = f"1/(1 + {layer.text(draw, 'x')})"
    return Model({"x": force}, {"x": 0}, span, lambda t: [time.inverse(t)], time(layer.features))


IN_TIME = (
    kicked_decay,
    kicked_decay,
    kicked_oscillator,
    kicked_oscillator,
    pulsed_rate,
    pulsed_rate,
    pulse_train,
)
IN_STATE = (detector, detector, drag_layer, slow_layer)
