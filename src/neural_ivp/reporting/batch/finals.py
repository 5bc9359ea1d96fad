"""Each final value and output against what was varied."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neural_ivp._arrays import Indices
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import legend_on_top, new_figure, plain
from neural_ivp.reporting.batch.scan import (
    MISSED,
    UNSTOPPED,
    Grid,
    Scan,
    colour_bar,
    dot_size,
    evenly,
    scale_of,
)
from neural_ivp.reporting.figures import Drawing

_MOST_VARIED, _MOST_LINES = 3, 8


def draw(scan: Scan) -> Drawing | None:
    varied, finals, good = list(scan.varied.items())[:_MOST_VARIED], scan.finals, scan.converged
    if not (varied and finals):
        return None
    figure, panels = new_figure(len(finals), len(varied), height=3.0 / len(finals) ** 0.5)
    size, caption = dot_size(len(good)), "Where each member ends."
    for place, (name, values) in enumerate(varied):
        x, column = scale_of(values), panels[place :: len(varied)]
        lines = _lines(scan, scan.grid, name, figure, column) if scan.grid else []
        shown = np.isin(np.arange(len(good)), [own for own, _ in lines]) | (not lines)
        for axes, (title, results) in zip(column, finals.items(), strict=True):
            y = AxisScale.linear(results[good])
            for own, colour in lines:
                heights = np.where(good[own], y(results[own]), np.nan)
                dots = min(3.5, 60 / len(own))
                axes.plot(x(values[own]), heights, "o-", color=colour, linewidth=1.2, ms=dots)
            for kind, style in () if lines else scan.kinds():
                axes.plot(x(values[kind]), y(results[kind]), **style)
            edge = 0.02 * (y.high - y.low)
            for kind, style in ((shown & scan.unstopped, UNSTOPPED), (shown & ~good, MISSED)):
                if kind.any():
                    heights = y(results[kind]).clip(y.low + edge, y.high - edge)
                    axes.plot(x(values[kind]), heights, markersize=size + 1, **style)
            x.apply(axes, "x", plain(scan.titles[name]))
            y.apply(axes, "y", plain(title))
            axes.label_outer()
    if not good.all() or scan.caveat or scan.unstopped.any():
        legend_on_top(figure)
    if scan.grid:
        caption = (
            f"Where members end. Each of up to {_MOST_LINES} lines holds the other value fixed."
        )
    caption += " A value that is the same for all of them is left out."
    return Drawing(figure, "Final values", caption + scan.caveat)


def _lines(
    scan: Scan, grid: Grid, name: str, figure: Figure, column: list[Axes]
) -> list[tuple[Indices, Any]]:
    """The members along `name` at some levels of the other value, whose colour bar this draws."""
    other = 1 - grid.names.index(name)
    scale = scale_of(grid.levels[other], margin=0.0)
    shades = colour_bar(figure, column, scale, scan.titles[grid.names[other]], "top")
    chosen = evenly(np.arange(len(grid.levels[other])), _MOST_LINES)
    colours = shades.to_rgba(scale(grid.levels[other][chosen]))
    return list(zip(np.moveaxis(grid.members, other, 0)[chosen], colours, strict=True))
