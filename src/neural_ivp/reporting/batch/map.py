"""Final values over the plane of two varied values."""

import numpy as np
from matplotlib.axis import Axis

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import INK, legend_on_top, new_figure, plain
from neural_ivp.reporting.batch.scan import MISSED, UNSTOPPED, Scan, colour_bar, dot_size, scale_of
from neural_ivp.reporting.figures import Drawing

_MOST_MAPS = 3
_MOST_COLUMNS, _MOST_ROWS = 8, 12  # of a grid whose cells have room for their numbers


def draw(scan: Scan) -> Drawing | None:
    finals, good = list(scan.finals.items())[:_MOST_MAPS], scan.converged
    if len(scan.varied) != 2 or not finals:
        return None
    scales = [scale_of(values) for values in scan.varied.values()]
    x, y = (scale(values) for scale, values in zip(scales, scan.varied.values(), strict=True))
    (columns, column), (rows, row) = (np.unique(each, return_inverse=True) for each in (x, y))
    is_grid, marked = scan.grid is not None, ~good | scan.unstopped
    is_small = is_grid and len(columns) <= _MOST_COLUMNS and len(rows) <= _MOST_ROWS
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
        for kind, mark in ((scan.unstopped, UNSTOPPED), (~good, MISSED)):
            if kind.any():
                axes.plot(x[kind], y[kind], markersize=size + 1, **mark)
        for member in np.flatnonzero(~marked & np.isfinite(values)) if is_small else ():
            ink = INK if values[member] > 0.4 * scale.low + 0.6 * scale.high else "white"
            text = f"{values[member]:.3g}".replace("-", "\N{MINUS SIGN}")
            axes.text(x[member], y[member], text, color=ink, size=9, ha="center", va="center")
        limits = axes.get_xlim(), axes.get_ylim()
        for which, own, name in zip("xy", scales, scan.titles.values(), strict=True):
            own.apply(axes, which, plain(name))  # type: ignore[arg-type]
        if is_grid:
            axes.set(xlim=limits[0], ylim=limits[1])
            _tick_levels(axes.xaxis, columns, scales[0], _MOST_COLUMNS)
            _tick_levels(axes.yaxis, rows, scales[1], _MOST_ROWS)
    legend_on_top(figure)
    caption = "Where each member ends, over the two values that were varied."
    return Drawing(figure, "Map", caption + scan.caveat)


def _tick_levels(axis: Axis, levels: Array, scale: AxisScale, most: int) -> None:
    """A few levels each get a tick, so that none stands at a value that wasn't solved."""
    if len(levels) <= most and np.diff(levels).min() > np.ptp(levels) / (2 * most):
        values = 10**levels if scale.logarithmic else levels
        axis.set_ticks(levels, [f"{value:.4g}".replace("-", "\N{MINUS SIGN}") for value in values])
