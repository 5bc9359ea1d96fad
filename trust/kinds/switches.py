"""Conditions that hold only briefly, switches that coincide, and sensitivities."""

import re

import numpy as np

from trust.case import Model
from trust.draw import Draw
from trust.exact import PI, Long, Values, oscillation

_TURNS = np.arange(-1, 12)


def _brief_condition(draw: Draw, span: float) -> tuple[str, Values, Values]:
    """A condition on t, and the times at which it turns true and false."""
    c, width = Long(draw.place(span)), draw.size(1e-7, 1e-1)
    big, near_one, period = Long(1 / width), Long(1 - max(width, 1e-5) ** 2), draw.uniform(1, 3)
    u, arc, gap = f"(t - {draw(float(c))})", np.arccos(near_one), np.log(width)
    text, level, on, off = draw.pick(
        (
            ("tan(t) > {}", big, np.arctan(big) + PI * _TURNS, PI / 2 + PI * _TURNS),
            ("1/cos(t) > {}", big, *_beside_poles_of_secant(np.arcsin(1 / big))),
            (f"1/{u} > {{}}", big, c, c + 1 / big),
            (f"1/{u} < -{{}}", big, c - 1 / big, c),
            (f"1/{u}^2 > {{}}^2", big, c - 1 / big, c + 1 / big),
            (f"1/abs({u}) > {{}}", big, c - 1 / big, c + 1 / big),
            (f"log(abs({u})) < {{}}", gap, c - np.exp(Long(gap)), c + np.exp(Long(gap))),
            (f"{u}^2 < {{}}^2", width, c - width, c + width),
            (f"0 < {u} < {{}}", width, c, c + width),
            (f"{u}*({u} - {{}}) < 0", width, c, c + width),
            (f"exp(-({u}*{{}})^2) > exp(-1)", big, c - 1 / big, c + 1 / big),
            ("sin(t) > {}", near_one, PI * (2 * _TURNS + 0.5) - arc, PI * (2 * _TURNS + 0.5) + arc),
            (
                f"mod(t, {period!r}) < {{}}",
                width,
                Long(period) * _TURNS,
                Long(period) * _TURNS + width,
            ),
        )
    )
    return text.format(draw(float(level))), np.atleast_1d(on), np.atleast_1d(off)


def _beside_poles_of_secant(width: Long) -> tuple[Values, Values]:
    on = PI * (_TURNS + 0.5) - width * (_TURNS % 2 == 0)
    return on, on + width


def brief_source(draw: Draw) -> Model:
    """The condition is on the time, or on a coordinate that keeps time."""
    span, rate = draw.span(1, 8), draw.size(0.01, 1)
    condition, on, off = _brief_condition(draw, span)
    height = draw.signed(0.01, 2) / float(off[0] - on[0])
    on, off = on.clip(0), off.clip(0)

    def level(t: Values) -> Values:
        last = t[:, None].clip(on, off)
        doses = -np.expm1(-rate * (last - on)) * np.exp(-rate * (t[:, None] - last))
        return np.asarray(np.exp(-rate * t) + height / Long(rate) * doses.sum(axis=1))

    force, features = f"where({condition}, {draw(height)}, 0) - {draw(rate)}*y", np.append(on, off)
    if draw.chance(0.6):
        return Model({"y": force}, {"y": 1}, span, lambda t: [level(t)], features)
    forces = {"y": re.sub(r"\bt\b", "s", force), "s": "1"}
    return Model(forces, {"y": 1, "s": 0}, span, lambda t: [level(t), t], features)


def grazed_level(draw: Draw) -> Model:
    """y counts the time that an oscillator spends above a level just under, or over, its peak."""
    span, level = draw.span(2, 7), 1 - draw.pick((1, 1, 1, -1)) * draw.size(1e-11, 1e-2)
    arc, height = np.arccos(Long(min(level, 1))), abs(1 - level) ** -0.5
    return Model(
        {"x": "-x", "y": f"where(x > {draw(level)}, {draw(height)}, 0)"},
        {"x": 0, "x'": 1, "y": 1},
        span,
        lambda t: [np.sin(t), 1 + height * (t - PI / 2 + arc).clip(0, 2 * arc)],
    )


def coincident_steps(draw: Draw) -> Model:
    """Steps at one time, or nearly. Each has its own parameter."""
    span, rate = draw.span(2, 8), draw.size(0.1, 1)
    when = draw.uniform(0.1, 0.9) * span
    times = [when + draw.pick((0, 0, draw.signed(1e-15, 1e-6))) for _ in range(draw.whole(2, 3))]
    heights, names = [draw.signed(0.3, 3) for _ in times], [draw.named(time) for time in times]
    forms = (
        "where(t > {}, 1, 0)",
        "heaviside(t - {})",
        "(1 + sign(s - {}))/2",
        "where({} < s, 1, 0)",
    )
    steps = [f"{draw(h)}*{draw.pick(forms).format(n)}" for h, n in zip(heights, names, strict=True)]

    def truth(t: Values) -> list[Values]:
        rises = -np.expm1(-rate * (t[:, None] - times).clip(0))
        return [np.exp(-rate * t) + rises @ heights / rate, t]

    def by_first(t: Values) -> list[Values]:
        return [-heights[0] * (t > times[0]) * np.exp(-rate * (t - times[0])), 0 * t]

    forces = {"y": f"{' + '.join(steps)} - {draw(rate)}*y", "s": "1"}
    return Model(
        forces, {"y": 1, "s": 0}, span, truth, jumps=times, sensitivities={names[0]: by_first}
    )


def threshold(draw: Draw) -> Model:
    """A decay changes its rate at a level, just as a second coordinate is switched on."""
    span, level, rate = draw.span(2, 5), draw.uniform(0.2, 0.9), draw.size(0.2, 5)
    a, b, when = draw.named(level), draw.named(level), -np.log(Long(level))

    def x(t: Values) -> Values:
        return np.where(t < when, np.exp(-t), level * np.exp(-rate * (t - when)))

    return Model(
        {"x": f"-x*where(x > {a}, 1, {draw(rate)})", "y": f"where(t > -log({b}), 1, 0)"},
        {"x": 1, "y": 1},
        span,
        lambda t: [x(t), 1 + (t - when).clip(0)],
        jumps=[float(when)],
        sensitivities={
            a: lambda t: [(t > when) * x(t) * (1 - rate) / level, 0 * t],
            b: lambda t: [0 * t, (t > when) / level],
        },
    )


def dormant_drive(draw: Draw) -> Model:
    """A fast drive with no amplitude, which only the sensitivity feels."""
    span, rate, w, name = draw.span(2, 10), draw.size(0.05, 1), draw.size(1, 200), draw.named(0.0)
    return Model(
        {"x": f"-{draw(rate)}*x + {name}*cos({draw(w)}*t)"},
        {"x": 1},
        span,
        lambda t: [np.exp(-rate * t)],
        sensitivities={
            name: lambda t: [((np.exp(1j * w * t) - np.exp(-rate * t)) / (rate + 1j * w)).real]
        },
    )


def dormant_mode(draw: Draw) -> Model:
    """An oscillator in equilibrium, which would ring if its centre moved."""
    span, stiffness, name = draw.span(1, 5), draw.size(1, 1e4), draw.named(1.0)
    return Model(
        {"x": f"{draw(stiffness)}*({name} - x)"},
        {"x": 1, "x'": 0},
        span,
        lambda t: [1 + 0 * t],
        sensitivities={name: lambda t: [1 - oscillation(0, stiffness, 1, 0, t)]},
    )


NARROW = (*[brief_source] * 5, grazed_level)
SENSITIVE = (coincident_steps, coincident_steps, threshold, dormant_drive, dormant_mode)
