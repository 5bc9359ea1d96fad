"""A bifurcation diagram: the state at a recorded event's later firings, against one parameter."""

import numpy as np

from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import INK, new_figure, plain
from neural_ivp.problem.quantities import find_quantities
from neural_ivp.reporting.batch.scan import Scan, dot_size, scale_of
from neural_ivp.reporting.figures import Drawing

_LEAST_VALUES = 10
_MOST_PANELS = 2


def draw(scan: Scan) -> Drawing | None:
    problem = scan.problem
    quantities = find_quantities(list(scan.varied), problem.quantities)
    scanned = [q.name for q in quantities if q.component is None]
    if len(scanned) != 1 or len(np.unique(scan.varied[scanned[0]])) < _LEAST_VALUES:
        return None
    if scan.recorded is None:
        return None
    event, owners, states = scan.recorded
    first, last = np.searchsorted(owners, owners), np.searchsorted(owners, owners, "right")
    late = np.arange(len(owners)) >= (first + last) // 2
    owners, states = owners[late], states[:, late]
    varies = np.ptp(states, axis=1) > 1e-6 * problem.natural_scales.state
    shown = np.flatnonzero(varies & (scan.layout.coordinate < problem.visible))[:_MOST_PANELS]
    if not len(shown):
        return None
    figure, column = new_figure(len(shown), height=3.4 / len(shown) ** 0.5, share_x=True)
    x, size = scale_of(values := scan.varied[scanned[0]]), dot_size(len(owners))
    for axes, index in zip(column, shown.tolist(), strict=True):
        name, points = scan.component(index, owners, states)
        y = AxisScale.linear(points)
        axes.plot(x(values[owners]), y(points), "o", color=INK, ms=size, markeredgewidth=0)
        y.apply(axes, "y", plain(name))
    x.apply(column[-1], "x", plain(scanned[0]))
    caption = (
        f"The state each time that {problem.events[event].name} fires, in every member that "
        "converged. The first half of its firings is left out as a transient."
    )
    return Drawing(figure, "Bifurcation diagram", caption)
