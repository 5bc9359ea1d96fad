"""The path in the plane of two coordinates, and in phase space."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import INK, legend_on_top, new_figure, plain
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.figures._parts import (
    UNTRUSTED,
    is_busy,
    network_line,
    quantity_scale,
    reference_line,
)
from neural_ivp.reporting.sampling import Samples

_SMOOTH = 16  # points in a window; lines through fewer would cut the orbit's corners


class _Quantity(NamedTuple):
    name: str
    network: Array
    reference: Array | None
    initial: float
    spatial: bool = False  # a mechanical position, or a part of a complex number


def draw(samples: Samples) -> Drawing:
    planes, caption = _planes(samples)
    figure, row = new_figure(
        1, len(planes), height=(4.0, 3.4, 2.3)[len(planes) - 1], fit_labels=False
    )
    if len(planes) == 1:
        figure.subplots_adjust(left=0.25, right=0.75)
    for axes, (across, up) in zip(row, planes, strict=True):
        _plane(axes, samples, across, up)
    legend_on_top(figure)
    return Drawing(figure, "Path", caption)


def _planes(samples: Samples) -> tuple[list[tuple[_Quantity, _Quantity]], str]:
    names, orders = samples.names, samples.run.problem.orders
    q = [_position(samples, index) for index in range(min(len(names), 6))]
    parts = [
        (q[i], q[i + 1])
        for i in range(len(q) - 1)
        if names[i].endswith("_re") and names[i + 1] == names[i].removesuffix("re") + "im"
    ]
    if parts:
        return parts, "The path in the complex plane."
    if len(names) == 1:
        return [(q[0], _velocity(samples, 0))], "The path in phase space."
    if len(names) == 2:
        phases = [(q[i], _velocity(samples, i)) for i in (0, 1) if orders[i] == 2]
        return [
            (q[0], q[1]),
            *phases,
        ], f"The path in the plane{', and in phase space' * bool(phases)}."
    first = "" if len(names) == 3 else " of the first three coordinates"
    return [(q[0], q[1]), (q[0], q[2]), (q[1], q[2])], f"Three projections of the path{first}."


def _position(samples: Samples, index: int) -> _Quantity:
    reference = None if samples.reference is None else samples.reference[index]
    problem, name = samples.run.problem, samples.names[index]
    spatial = problem.orders[index] == 2 or name.endswith(("_re", "_im"))
    return _Quantity(name, samples.jets[0, index], reference, problem.initial[index], spatial)


def _velocity(samples: Samples, index: int) -> _Quantity:
    problem = samples.run.problem

    def rate(t: Array | float, state: Array) -> Array:
        return samples.layout.rate(state, problem.dynamics.force(t, state))[index]

    reference = None if samples.reference is None else rate(samples.times, samples.reference)
    initial = float(rate(problem.initial_time, samples.start))
    return _Quantity(f"d{samples.names[index]}/dt", samples.jets[1, index], reference, initial)


def _plane(axes: Axes, samples: Samples, across: _Quantity, up: _Quantity) -> None:
    x, y = (quantity_scale(samples, q.network, q.reference, q.initial) for q in (across, up))
    if across.spatial and up.spatial:
        x, y = _to_scale(axes, x, y)
    x.apply(axes, "x", plain(across.name))
    y.apply(axes, "y", plain(up.name))
    thin: dict[str, Any] = {"linewidth": 0.4} if is_busy(samples) else {}
    dots: dict[str, Any] = (
        {"linestyle": "", "marker": ".", "markersize": 1} if samples.per_window < _SMOOTH else {}
    )
    trusted = samples.trusted(samples.times)
    # The untrusted part takes in its neighbours, so that no gap opens between the two.
    doubtful = np.convolve(~trusted, np.ones(3), "same") > 0
    untrusted: dict[str, Any] = {
        "color": UNTRUSTED,
        "label": "not within tolerance",
        "zorder": 1.95,
    }
    for part, style in ((trusted, {}), (doubtful, untrusted)):
        if part.any():
            points = x(across.network), np.where(part, y(up.network), np.nan)
            axes.plot(*points, **network_line(samples) | thin | dots | style)
    if across.reference is not None and up.reference is not None and not dots:
        axes.plot(x(across.reference), y(up.reference), **reference_line(samples) | thin)
    start = x(across.initial), y(up.initial)
    axes.plot(*start, "o", color=INK, markerfacecolor="white", markersize=5, label="start")


def _to_scale(axes: Axes, x: AxisScale, y: AxisScale) -> tuple[AxisScale, AxisScale]:
    """Widen one scale so that a circular orbit looks circular, unless that wastes the panel."""
    if x.logarithmic or y.logarithmic or abs(x.exponent - y.exponent) > 5:
        return x, y
    ratio = (x.high - x.low) / (y.high - y.low) * 10.0 ** (x.exponent - y.exponent)
    ratio *= axes.bbox.height / axes.bbox.width
    if not 0.2 < ratio < 5:
        return x, y

    def widened(scale: AxisScale, factor: float) -> AxisScale:
        pad = max(factor - 1, 0) * (scale.high - scale.low) / 2
        return replace(scale, low=scale.low - pad, high=scale.high + pad)

    return widened(x, 1 / ratio), widened(y, ratio)
