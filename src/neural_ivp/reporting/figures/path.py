"""The path in the plane of two coordinates, and in phase space."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.coordinates import fields
from neural_ivp.drawing.families import bodies, is_winding_angle, wrapped
from neural_ivp.drawing.planes import Quantity, broken, jumps, rate_name, to_scale
from neural_ivp.drawing.style import INK, legend_on_top, new_panels, plain
from neural_ivp.drawing.timeline import doubt, is_busy, network_line, quantity_scale, reference_line
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.sampling import Samples

_SMOOTH = 16  # points in a window; lines through fewer would cut the orbit's corners
_MOST_COMPLEX = 4


def draw(samples: Samples) -> Drawing | None:
    if bodies(samples.problem) is not None or fields(samples.problem):
        return None  # these have figures of their own
    planes, caption = _planes(samples)
    figure, panels = new_panels(len(planes), height=2.0, first=3.4)
    for axes, (across, up) in zip(panels, planes, strict=True):
        _plane(axes, samples, across, up)
    legend_on_top(figure)
    if any(quantity.is_angle for plane in planes for quantity in plane):
        caption += " An angle that goes round is wrapped to between −π and π."
    return Drawing(
        figure, "Path", caption + " It has a gap at each jump." * bool(jumps(samples).any())
    )


def _planes(samples: Samples) -> tuple[list[tuple[Quantity, Quantity]], str]:
    names, orders = samples.names, samples.problem.orders
    places = {name: index for index, name in enumerate(names)}
    pairs = list(samples.problem.complex_pairs[:_MOST_COMPLEX])
    caption = "The path in the complex plane."
    if not pairs:
        momenta = samples.problem.document.get("momenta", {})
        pairs = [(places[q], places[p]) for q, p in momenta.items() if {q, p} <= places.keys()][:2]
        pairs = [(pairs[0][0], pairs[1][0]), *pairs] if len(pairs) == 2 else pairs
        caption = "The path in phase space."
    if pairs:
        return [(_position(samples, i), _position(samples, j)) for i, j in pairs], caption
    q = [_position(samples, index) for index in range(min(len(names), 3))]
    if len(names) == 1:
        return [(q[0], _velocity(samples, 0))], caption
    if len(names) == 2:
        phases = [(q[i], _velocity(samples, i)) for i in (0, 1) if orders[i] == 2]
        caption = f"The path in the plane{', and in phase space' * bool(phases)}."
        return [(q[0], q[1]), *phases], caption
    first = "" if len(names) == 3 else " of the first three coordinates"
    return [(q[0], q[1]), (q[0], q[2]), (q[1], q[2])], f"Three projections of the path{first}."


def _position(samples: Samples, index: int) -> Quantity:
    problem, name = samples.problem, samples.names[index]
    is_angle = is_winding_angle(samples, index)
    shown: Any = wrapped if is_angle else np.asarray
    return Quantity(
        name,
        shown(samples.jets[0, index]),
        None if samples.reference is None else shown(samples.reference[index]),
        float(shown(problem.initial[index])),
        problem.orders[index] == 2 or any(index in pair for pair in problem.complex_pairs),
        is_angle,
    )


def _velocity(samples: Samples, index: int) -> Quantity:
    problem = samples.problem

    def rate(t: Array | float, state: Array) -> Array:
        return np.asarray(samples.layout.rate(state, problem.dynamics.force(t, state))[index])

    reference = None if samples.reference is None else rate(samples.times, samples.reference)
    initial = float(rate(problem.initial_time, samples.start))
    return Quantity(rate_name(samples, index), samples.jets[1, index], reference, initial)


def _plane(axes: Axes, samples: Samples, across: Quantity, up: Quantity) -> None:
    x, y = (
        AxisScale.linear([-np.pi, np.pi], margin=0.02)
        if q.is_angle
        else quantity_scale(samples, q.network, q.reference, q.initial)
        for q in (across, up)
    )
    if across.spatial and up.spatial:
        x, y = to_scale(axes, x, y)
    x.apply(axes, "x", plain(across.name))
    y.apply(axes, "y", plain(up.name))

    def line(first: Array, second: Array, style: dict[str, Any]) -> None:
        gaps = jumps(samples)
        for quantity, values in ((across, first), (up, second)):
            gaps |= quantity.is_angle & (np.abs(np.diff(values)) > np.pi)
        axes.plot(*broken(x(first), y(second), gaps), **style)

    thin: dict[str, Any] = {"linewidth": 0.4} if is_busy(samples) else {}
    dots: dict[str, Any] = (
        {"linestyle": "", "marker": ".", "markersize": 1} if samples.per_window < _SMOOTH else {}
    )
    trusted = samples.trusted(samples.times)
    # The untrusted part takes in its neighbours, so that no gap opens between the two.
    doubtful = np.convolve(~trusted, np.ones(3), "same") > 0
    colour, label = doubt(samples)
    untrusted: dict[str, Any] = {"color": colour, "label": label, "zorder": 1.95}
    for part, style in ((trusted, {}), (doubtful, untrusted)):
        if part.any():
            shown = np.where(part, up.network, np.nan)
            line(across.network, shown, network_line(samples) | thin | dots | style)
    if across.reference is not None and up.reference is not None and not dots:
        line(across.reference, up.reference, reference_line(samples) | thin)
    start = x(across.initial), y(up.initial)
    axes.plot(*start, "o", color=INK, markerfacecolor="white", markersize=5, label="start")
