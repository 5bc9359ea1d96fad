"""A Poincaré section: the state at each firing of an event that is only recorded."""

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.families import is_winding_angle, wrapped
from neural_ivp.drawing.planes import rate_name
from neural_ivp.drawing.style import MISS, legend_on_top, new_figure, plain
from neural_ivp.drawing.timeline import event_colour
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.sampling import Samples

_LEAST_POINTS = 5
_MOST_SECTIONS = 3
_FLAT = 1e-6  # of its range on the whole path; a component that varies less lies in the section


def draw(samples: Samples) -> Drawing | None:
    firings, sections = samples.firings, []
    for index, event in enumerate(samples.problem.events):
        own = firings.events == index
        recorded = not (event.resets or event.stop) and own.sum() >= _LEAST_POINTS
        if recorded and (plane := _plane(samples, firings.states[:, own])):
            sections.append((index, own, plane))
    if not (sections := sections[:_MOST_SECTIONS]):
        return None
    figure, column = new_figure(len(sections), height=4.2 / len(sections) ** 0.5)
    for axes, (index, own, plane) in zip(column, sections, strict=True):
        points = []
        for which, component in zip(("x", "y"), plane, strict=True):
            name, values = _shown(samples, component, firings.states[component, own])
            scale = AxisScale.linear(values, flat=_FLAT)
            scale.apply(axes, which, plain(name))  # type: ignore[arg-type]
            points.append(scale(values))
        trusted, count = samples.trusted(firings.times[own]), int(own.sum())
        dots = {"linestyle": "", "marker": "o", "markeredgewidth": 0}
        dots["markersize"] = float(np.clip(40 / count**0.4, 1, 5))
        label = f"{plain(samples.problem.events[index].name)}: {count:,} points"
        # With verdict=local such points are what was asked for, and no miss.
        missed = ~trusted & (samples.result.status != "converged")
        for part, colour, text in (
            (~missed, event_colour(index), label),
            (missed, MISS, "not within tolerance"),
        ):
            if part.any():
                axes.plot(*(p[part] for p in points), color=colour, label=text, **dots)  # type: ignore[arg-type]
    legend_on_top(figure)
    return Drawing(figure, "Poincaré section", "The state each time that a recorded event fires.")


def _plane(samples: Samples, points: Array) -> tuple[int, int] | None:
    """Two components of the state that vary in the section: a position and its rate if possible."""
    layout, names = samples.layout, samples.names
    varies = np.ptp(points, axis=1) > _FLAT * np.ptp(samples.states, axis=1)
    varies &= layout.coordinate < len(names)
    momenta = samples.problem.document.get("momenta", {})
    pairs = [(int(i), int(layout.driven[i])) for i in layout.second]
    pairs += [(names.index(q), names.index(p)) for q, p in momenta.items() if {q, p} <= {*names}]
    for position, rate in pairs:
        if varies[position] and varies[rate]:
            return position, rate
    free = np.flatnonzero(varies)
    if len(free) >= 2:
        return int(free[0]), int(free[1])
    return pairs[0] if pairs and len(free) == 0 else None  # a periodic orbit is one point


def _shown(samples: Samples, component: int, values: Array) -> tuple[str, Array]:
    index = int(samples.layout.coordinate[component])
    if samples.layout.derivative[component]:
        return rate_name(samples, index), values
    return samples.names[index], wrapped(values) if is_winding_angle(samples, index) else values
