"""Each final value and output against what was varied."""

from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import legend_on_top, new_figure, plain
from neural_ivp.reporting.batch.scan import MISSED, Scan, dot_size, scale_of
from neural_ivp.reporting.figures import Drawing

_MOST_VARIED = 3


def draw(scan: Scan) -> Drawing | None:
    varied, finals, good = list(scan.varied.items())[:_MOST_VARIED], scan.finals, scan.converged
    if not (varied and finals):
        return None
    figure, panels = new_figure(len(finals), len(varied), height=3.0 / len(finals) ** 0.5)
    size = dot_size(len(good))
    rows = [panels[first : first + len(varied)] for first in range(0, len(panels), len(varied))]
    for row, (title, results) in zip(rows, finals.items(), strict=True):
        y = AxisScale.linear(results[good])
        for axes, (name, values) in zip(row, varied, strict=True):
            x = scale_of(values)
            for own, style in scan.kinds():
                axes.plot(x(values[own]), y(results[own]), **style)
            if not good.all():
                edge = 0.02 * (y.high - y.low)
                missed = y(results[~good]).clip(y.low + edge, y.high - edge)
                axes.plot(x(values[~good]), missed, markersize=size + 1, **MISSED)
            x.apply(axes, "x", plain(scan.titles[name]))
            y.apply(axes, "y", plain(title))
            axes.label_outer()
    if not good.all() or scan.caveat:
        legend_on_top(figure)
    caption = "Where each member ends. A value that is the same for all of them is left out."
    return Drawing(figure, "Final values", caption + scan.caveat)
