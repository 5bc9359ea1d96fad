"""Oscillations that start too small to see, and complex coordinates."""

import math

import numpy as np

from trust.case import Model
from trust.draw import Draw
from trust.exact import Long, Values, linear_flow, oscillation


def growing_ring(draw: Draw) -> Model:
    """It starts beside an equilibrium."""
    span, start = draw.span(1, 5), 1 + draw.size(1e-15, 1e-4)
    growth, stiffness = draw.uniform(0, 25) / span, (draw.size(30, 500) / span) ** 2
    return Model(
        {"x": f"2*{draw(growth)}*x' - {draw(stiffness)}*(x - 1)"},
        {"x": start, "x'": 0},
        span,
        lambda t: [1 + oscillation(growth, stiffness, start - 1, 0, t)],
    )


def faint_resonance(draw: Draw) -> Model:
    span = draw.span(1, 5)
    w = draw.size(20, 500) / span
    drive, name = draw.size(1e-12, 1e-2) * w / span, draw(w)
    return Model(
        {"x": f"{name}^2*(1 - x) + {draw(drive)}*cos({name}*t)"},
        {"x": 1, "x'": 0},
        span,
        lambda t: [1 + drive * t * np.sin(w * t) / (2 * w)],
    )


def parametric_resonance(draw: Draw) -> Model:
    """A Hill equation whose growing solution is elementary."""
    span, start = draw.span(20, 120), 1 + draw.size(1e-14, 1e-4)
    growth = draw.uniform(1, 20) / span
    a = draw(growth)
    return Model(
        {"x": f"(x - 1)*(4*{a}^2*cos(t)^4 - 4*{a}*sin(2*t) - 1)"},
        {"x": start, "x'": 2 * growth * (start - 1)},
        span,
        lambda t: [1 + (start - 1) * np.cos(t) * np.exp(growth * (t + np.sin(2 * t) / 2))],
    )


def ripple(draw: Draw) -> Model:
    """A faint fast drive on a slow decay, with what it rectifies in a second coordinate."""
    span, size = draw.span(1, 4), draw.size(1e-10, 1e-2)
    w = draw.size(30, 500) / span
    name = draw(w)
    return Model(
        {"x": f"{draw(size)}*{name}*cos({name}*t)", "y": f"(x - 1)*sin({name}*t) - y"},
        {"x": 1, "y": 1},
        span,
        lambda t: [
            1 + size * np.sin(w * t),
            np.exp(-t)
            - size / 2 * (np.expm1(-t) + ((np.exp(2j * w * t) - np.exp(-t)) / (1 + 2j * w)).real),
        ],
    )


def two_levels(draw: Draw) -> Model:
    coupling, detuning = draw.size(1e-6, 3), draw.pick((0, draw.signed(0.1, 3)))
    g, matrix = draw(coupling), -1j * np.array([[0, coupling], [coupling, detuning]])
    return Model(
        {"a": f"-1j*{g}*b", "b": f"-1j*({g}*a + {draw(detuning)}*b)"},
        {"a": 1, "b": 0},
        draw.span(1, 8),
        lambda t: linear_flow(matrix, [1, 0], t),
    )


def density_matrix(draw: Draw) -> Model:
    """The population is complex by type, and stays real."""
    g, detuning, loss = draw.size(0.2, 2), draw.uniform(-1, 1), draw.size(0.01, 1)
    matrix: list[list[float]] = [
        [-2 * loss, 0, -2 * g, 2 * loss],
        [0, -loss, -detuning, 0],
        [2 * g, detuning, -loss, -g],
        [0, 0, 0, 0],
    ]

    def truth(t: Values) -> list[Values]:
        a, real, imaginary, _ = linear_flow(matrix, [1, 0, 0, 1], t)
        return [a, real + 1j * imaginary]

    forces = {
        "a": f"-1j*{draw(g)}*(conj(b) - b) + 2*{draw(loss)}*(1 - a)",
        "b": f"-1j*({draw(g)}*(1 - 2*a) - {draw(detuning)}*b) - {draw(loss)}*b",
    }
    return Model(forces, {"a": 1 + 0j, "b": 0}, draw.span(1, 8), truth)


def limit_cycle(draw: Draw) -> Model:
    """The Stuart–Landau equation."""
    start, w, shear = draw.size(1e-3, 2), draw.uniform(-3, 3), draw.uniform(-2, 2)

    def truth(t: Values) -> list[Values]:
        spread = 1 + Long(start) ** 2 * np.expm1(2 * t)
        return [start * np.exp((1 + 1j * w) * t - (1 + 1j * shear) * np.log(spread) / 2)]

    force = f"(1 + 1j*{draw(w)})*z - (1 + 1j*{draw(shear)})*abs(z)^2*z"
    return Model({"z": force}, {"z": complex(start)}, draw.span(1, 8), truth)


def past_a_pole(draw: Draw) -> Model:
    start = complex(draw.uniform(0.5, 2), draw.signed(1e-6, 1))
    pole = 1 / np.clongdouble(start)
    features = float(pole.real) + float(pole.imag) * np.linspace(-3, 3, 13)
    span = math.ceil(pole.real) + draw.span(0, 2)
    return Model({"z": "z^2"}, {"z": start}, span, lambda t: [1 / (pole - t)], features)


FAST = (growing_ring, growing_ring, faint_resonance, parametric_resonance, ripple)
COMPLEX = (
    two_levels,
    two_levels,
    density_matrix,
    density_matrix,
    limit_cycle,
    limit_cycle,
    past_a_pole,
)
