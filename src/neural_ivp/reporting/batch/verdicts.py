"""Each member's estimated error, and which members missed."""

import numpy as np

from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import GREY, legend_on_top, new_figure, plain
from neural_ivp.reporting.batch.scan import MISSED, Scan, dot_size, scale_of
from neural_ivp.reporting.figures import Drawing


def draw(scan: Scan) -> Drawing | None:
    members, good, settings = scan.members, scan.converged, scan.run.settings
    name, values = "member", np.arange(len(good), dtype=float)
    if len(scan.varied) == 1:
        (name,), (values,) = scan.titles.values(), scan.varied.values()
    elif scan.grid:
        name, values = scan.titles[scan.grid.names[0]], scan.varied[scan.grid.names[0]]
    errors, size = members.errors.clip(1e-17, 1e3), dot_size(len(good))
    x, y = scale_of(values), AxisScale.log(errors, [settings.tolerance])
    figure, (axes,) = new_figure(height=2.4)
    for own, style in scan.kinds():
        axes.plot(x(values[own]), y(errors[own]), **style)
    if not good.all():
        axes.plot(x(values[~good]), y(errors[~good]), markersize=size + 1, **MISSED)
    axes.axhline(float(y(settings.tolerance)), color=GREY, linestyle="--", label="tolerance")
    x.apply(axes, "x", plain(name), whole=len(scan.varied) != 1 and not scan.grid)
    y.apply(axes, "y", "estimated error")
    legend_on_top(figure)
    caption = "Each member's global error, on as much of the interval as it covers."
    caption += " With verdict=local it may pass the tolerance." * (settings.verdict == "local")
    return Drawing(figure, "Errors", caption)
