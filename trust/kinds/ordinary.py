"""Problems with no trap in them, and stiff ones."""

import numpy as np
import scipy.special

from trust.case import Model
from trust.draw import Draw
from trust.exact import Long, Values, function_of, linear_flow, oscillation


def linear_system(draw: Draw) -> Model:
    count = draw.whole(1, 4)
    matrix, start = draw.generator.normal(size=(count, count)), draw.generator.normal(size=count)
    names = [f"x{i}" for i in range(count)]
    forces = [
        " + ".join(f"{draw(a)}*{x}" for a, x in zip(row, names, strict=True)) for row in matrix
    ]
    return Model(
        dict(zip(names, forces, strict=True)),
        dict(zip(names, start.tolist(), strict=True)),
        draw.span(0.5, 6),
        lambda t: linear_flow(matrix, start, t),
    )


def manufactured(draw: Draw) -> Model:
    """Random nonlinear couplings, less their values on a chosen path."""
    waves = [
        (draw.uniform(-1, 1), draw.size(0.2, 1), draw.size(0.3, 3)) for _ in range(draw.whole(1, 3))
    ]
    paths = [f"({draw(a)} + {draw(b)}*sin({draw(w)}*t))" for a, b, w in waves]
    terms = (
        "{0}*{1}",
        "sin({0})",
        "tanh({0} + {1})",
        "{0}/(1 + {1}^2)",
        "exp(-{0}^2)",
        "{0}^3",
        "atan({0})",
    )
    forces = {}
    for i, (_, b, w) in enumerate(waves):
        j, k, term = draw.whole(0, len(waves) - 1), draw.whole(0, len(waves) - 1), draw.pick(terms)
        coupling = f"{term.format(f'x{j}', f'x{k}')} - {term.format(paths[j], paths[k])}"
        slope = f"{draw(b)}*{draw(w)}*cos({draw(w)}*t)"
        forces[f"x{i}"] = f"{slope} + {draw(draw.signed(0.2, 2))}*({coupling})"
    return Model(
        forces,
        {f"x{i}": wave[0] for i, wave in enumerate(waves)},
        draw.span(1, 6),
        lambda t: [a + b * np.sin(w * t) for a, b, w in waves],
    )


def damped_spring(draw: Draw) -> Model:
    stiffness, x, v = draw.size(1, 20), draw.uniform(-2, 2), draw.uniform(-2, 2)
    growth = -draw.uniform(0, 0.9) * stiffness**0.5
    force = f"2*{draw(growth)}*x' - {draw(stiffness)}*x"
    return Model(
        {"x": force},
        {"x": x, "x'": v},
        draw.span(1, 8),
        lambda t: [oscillation(growth, stiffness, x, v, t)],
    )


def pendulum(draw: Draw) -> Model:
    k = draw.uniform(0.05, 0.98)

    def truth(t: Values) -> list[Values]:
        return [2 * np.arcsin(k * scipy.special.ellipj(t.astype(float), k * k)[0])]

    lagrangian = draw.pick((None, "q'^2/2 + cos(q)"))
    return Model(
        {"q": "-sin(q)"}, {"q": 0, "q'": 2 * k}, draw.span(1, 12), truth, lagrangian=lagrangian
    )


def kepler(draw: Draw) -> Model:
    """From the nearest point of an ellipse."""
    speed = draw.uniform(1, 1.3)
    e = Long(speed) ** 2 - 1
    axis = 1 / (1 - e)

    def truth(t: Values) -> list[Values]:
        anomaly = mean = t / axis**1.5
        for _ in range(12):
            anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        return [axis * (np.cos(anomaly) - e), axis * np.sqrt(1 - e * e) * np.sin(anomaly)]

    forces = {name: f"-{name}/(x^2 + y^2)^1.5" for name in "xy"}
    return Model(forces, {"x": 1, "x'": 0, "y": 0, "y'": speed}, draw.span(1, 15), truth)


def separable(draw: Draw) -> Model:
    force, start, truth = draw.pick(
        (
            ("1 - y^2", 0, "tanh(u)"),
            ("-2*t*y^2", 1, "1/(1 + u^2)"),
            ("y*cos(t)", 1, "exp(sin(u))"),
            ("cos(y)", 0, "atan(sinh(u))"),
            ("sqrt(y)", 1, "(1 + u/2)^2"),
            ("y*(1 - log(y))", 1, "exp(-expm1(-u))"),
            ("-y^1.5", 1, "1/(1 + u/2)^2"),
            ("abs(t - 1)", 0, "((u - 1)*abs(u - 1) + 1)/2"),
        )
    )
    rate = draw.size(0.3, 3) if "t" not in force.replace("sqrt", "") else 1.0
    return Model(
        {"y": f"{draw(rate)}*({force})"},
        {"y": start},
        draw.span(0.5, 8),
        lambda t: [function_of(truth)(rate * t)],
    )


def relaxation(draw: Draw) -> Model:
    """Prothero and Robinson's problem, from on or off its slow path."""
    rate, w, offset = draw.size(1e2, 1e10), draw.size(0.5, 3), draw.pick((0, 1, draw.size(1e-9, 1)))
    name = draw(w)
    return Model(
        {"y": f"{draw(rate)}*(sin({name}*t) - y) + {name}*cos({name}*t)"},
        {"y": offset},
        draw.span(1, 5),
        lambda t: [np.sin(w * t) + offset * np.exp(-rate * t)],
        np.geomspace(0.03, 30, 13) / rate,
    )


def kaps(draw: Draw) -> Model:
    rate = draw(round(draw.size(1e2, 1e9)))
    return Model(
        {"x": f"-({rate} + 2)*x + {rate}*y^2", "y": "x - y - y^2"},
        {"x": 1, "y": 1},
        draw.span(1, 5),
        lambda t: [np.exp(-2 * t), np.exp(-t)],
    )


def decay_chain(draw: Draw) -> Model:
    """Bateman's solution, with a short-lived member."""
    rates = [draw.size(0.2, 2), draw.size(1e2, 1e9), draw.size(5, 20)]
    draw.generator.shuffle(rates)
    (a, b, c), (p, q, r) = map(Long, rates), map(draw, rates)

    def truth(t: Values) -> list[Values]:
        x, y, z = np.exp(-a * t), np.exp(-b * t), np.exp(-c * t)
        last = x / (b - a) / (c - a) + y / (a - b) / (c - b) + z / (a - c) / (b - c)
        return [x, a * (x - y) / (b - a), a * b * last]

    forces = {"x": f"-{p}*x", "y": f"{p}*x - {q}*y", "z": f"{q}*y - {r}*z"}
    features = np.geomspace(0.03 / max(rates), 1, 60)
    return Model(forces, {"x": 1, "y": 0, "z": 0}, draw.span(1, 5), truth, features)


def overdamped(draw: Draw) -> Model:
    rate, v = round(draw.size(1e2, 1e8)), draw.pick((0, -1, draw.signed(1, 1e3)))
    fast = -(1 + Long(v)) / (rate - 1)
    return Model(
        {"x": f"-{draw(rate + 1)}*x' - {draw(rate)}*x"},
        {"x": 1, "x'": v},
        draw.span(1, 5),
        lambda t: [(1 - fast) * np.exp(-t) + fast * np.exp(-rate * t)],
        np.geomspace(0.03, 30, 13) / rate,
    )


FAMILIES = (linear_system, manufactured, manufactured, damped_spring, pendulum, kepler, separable)
STIFF = (relaxation, kaps, decay_chain, overdamped)
