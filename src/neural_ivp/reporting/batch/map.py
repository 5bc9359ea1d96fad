"""Final values over the plane of two varied values."""

import numpy as np

from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import legend_on_top, new_figure, plain
from neural_ivp.reporting.batch.scan import MISSED, Scan, colour_bar, dot_size, scale_of
from neural_ivp.reporting.figures import Drawing

_MOST_MAPS = 3


def draw(scan: Scan) -> Drawing | None:
    finals, good = list(scan.finals.items())[:_MOST_MAPS], scan.converged
    if len(scan.varied) != 2 or not finals:
        return None
    scales = [scale_of(values) for values in scan.varied.values()]
    x, y = (scale(values) for scale, values in zip(scales, scan.varied.values(), strict=True))
    (columns, column), (rows, row) = (np.unique(each, return_inverse=True) for each in (x, y))
    is_grid = len(columns) * len(rows) == len(x) == len(np.unique(row * len(columns) + column))
    figure, panels = new_figure(len(finals), height=4.0 / len(finals) ** 0.4)
    size = dot_size(len(x))
    for axes, (title, results) in zip(panels, finals, strict=True):
        scale = AxisScale.linear(results[good], margin=0.0)
        shades = colour_bar(figure, axes, scale, title)
        values = np.where(good, scale(results), np.nan)
        style = {"cmap": shades.cmap, "norm": shades.norm}
        if is_grid:
            cells = np.empty((len(rows), len(columns)))
            cells[row, column] = values
            axes.pcolormesh(columns, rows, cells, shading="nearest", **style)  # type: ignore[arg-type]
        else:
            axes.scatter(x, y, (2 * size) ** 2, values, linewidths=0, **style)  # type: ignore[arg-type]
        axes.grid(False)
        if not good.all():
            axes.plot(x[~good], y[~good], markersize=size + 1, **MISSED)
        limits = axes.get_xlim(), axes.get_ylim()
        for which, own, name in zip("xy", scales, scan.titles.values(), strict=True):
            own.apply(axes, which, plain(name))  # type: ignore[arg-type]
        if is_grid:
            axes.set(xlim=limits[0], ylim=limits[1])
    legend_on_top(figure)
    caption = "Where each member ends, over the two values that were varied."
    return Drawing(figure, "Map", caption + scan.caveat)
