"""Coordinates that start at zero, or close to it: some stay there, and some are lost."""

import math

import numpy as np

from trust.case import Model
from trust.draw import Draw
from trust.exact import Long, Values, function_of

# A path from zero, and its first two derivatives.
_PATHS = (
    ("sin(t)", "cos(t)", "-sin(t)"),
    ("t^2", "2*t", "2"),
    ("t*exp(-t)", "(1 - t)*exp(-t)", "(t - 2)*exp(-t)"),
    ("t/(1 + t)", "1/(1 + t)^2", "-2/(1 + t)^3"),
)


def repelling_path(draw: Draw) -> Model:
    """Neighbouring solutions leave the true one by a factor of up to e⁶⁰."""
    span, (path, slope, bend) = draw.span(2, 10), draw.pick(_PATHS)
    rate, size = draw(draw.uniform(1, 60) / span), draw.pick((1, draw.size(1e-30, 1e30)))
    exact, unit = function_of(path.replace("t", "u")), draw(size)
    force, initial = f"{rate}*(y - {unit}*{path}) + {unit}*{slope}", {"y": 0.0}
    if draw.chance(0.4):
        force = f"{rate}^2*(y - {unit}*{path}) + {unit}*({bend})"
        initial["y'"] = size * (path != "t^2")
    return Model({"y": force}, initial, span, lambda t: [size * exact(t)])


def difference(draw: Draw) -> Model:
    """z adds up the difference of two decays that are the same, or very nearly."""
    rate, other = draw.size(0.2, 2), 1 + draw.pick((0, draw.size(1e-14, 1e-2)))
    k = draw(rate)
    return Model(
        {"x": f"-{k}*x", "y": f"-{k}*y", "z": "y - x"},
        {"x": 1, "y": other, "z": 0},
        draw.span(1, 5),
        lambda t: [
            np.exp(-rate * t),
            other * np.exp(-rate * t),
            (1 - other) * np.expm1(-rate * t) / rate,
        ],
    )


def balanced(draw: Draw) -> Model:
    """The terms of z's force cancel by an identity, which the graph doesn't know."""
    zero = draw.pick(("x^2 + x'^2 - 1", "x - cos(t)", "sin(2*t) + 2*x*x'"))
    drive = draw.pick((0, draw.size(1e-12, 1e-2)))
    return Model(
        {"x": "-x", "z": f"{zero} + {draw(drive)}"},
        {"x": 1, "x'": 0, "z": 0},
        draw.span(1, 5),
        lambda t: [np.cos(t), drive * t],
    )


def cascade(draw: Draw) -> Model:
    """Each coordinate feeds the next, so the last starts like a high power of t."""
    count, rate, gain = draw.whole(2, 7), draw.size(0.1, 3), draw.size(1e-9, 10)
    k, g = draw(rate), draw(gain)
    return Model(
        {f"x{i}": f"-{k}*x{i}" + f" + {g}*x{i - 1}" * (i > 0) for i in range(count)},
        {f"x{i}": float(i == 0) for i in range(count)},
        draw.span(0.1, 5),
        lambda t: [(gain * t) ** i / math.factorial(i) * np.exp(-rate * t) for i in range(count)],
    )


def no_infection(draw: Draw) -> Model:
    spread, recovery, loss = draw(draw.size(0.1, 300)), draw(draw.size(0.1, 50)), draw.size(0.1, 15)
    contact = draw.pick(("s*i", "s*i/(s + i + r)", "s*(1 - exp(-i))", "s*tanh(i)", "s*i/(1 + i^2)"))
    return Model(
        {
            "s": f"-{spread}*{contact}",
            "i": f"{spread}*{contact} - {recovery}*i",
            "r": f"{recovery}*i - {draw(loss)}*r",
        },
        {"s": 1, "i": 0, "r": 0.02},
        draw.span(1, 4),
        lambda t: [1 + 0 * t, 0 * t, 0.02 * np.exp(-loss * t)],
    )


def _logistic(start: float, rate: float, t: Values) -> Values:
    return np.asarray(1 / (1 + (1 / Long(start) - 1) * np.exp(-rate * t)))


def no_predator(draw: Draw) -> Model:
    start, rate, gain = draw.size(0.01, 2), draw.size(0.3, 3), draw(draw.size(0.1, 200))
    eaten = draw.pick(("x*y", "x*y/(1 + x)", "x^2*y", "x*sin(y)"))
    return Model(
        {"x": f"{draw(rate)}*x*(1 - x) - {eaten}", "y": f"{gain}*{eaten} - y"},
        {"x": start, "y": 0},
        draw.span(1, 8),
        lambda t: [_logistic(start, rate, t), 0 * t],
    )


def unmoved_mode(draw: Draw) -> Model:
    """Motion in a plane, which is unstable to leaving it."""
    return Model(
        {"x": "-x + y^2", "y": f"{draw(draw.size(1, 400))}*y*(1 + x) - y^3"},
        {"x": 1, "x'": 0, "y": 0, "y'": 0},
        draw.span(1, 8),
        lambda t: [np.cos(t), 0 * t],
    )


def rare_invader(draw: Draw) -> Model:
    """Not absent, only rare: it takes over in the end."""
    start, span = draw.size(1e-40, 1e-3), draw.span(1, 5)
    rate = -math.log(start) * draw.uniform(0.5, 1.5) / span
    force = f"{draw(rate)}*y*(1 - y)"
    return Model({"y": force}, {"y": start}, span, lambda t: [_logistic(start, rate, t)])


RESTING = (repelling_path, repelling_path, difference, balanced, cascade)
ABSENT = (no_infection, no_predator, unmoved_mode, rare_invader)
