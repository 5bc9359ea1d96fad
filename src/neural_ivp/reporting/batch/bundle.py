"""The members' curves, or bands of their quantiles."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes

from neural_ivp._arrays import Array
from neural_ivp.batches.columns import sampled
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.families import like_coordinates
from neural_ivp.drawing.style import COLOURS, WIDTH, legend_on_top, new_figure, plain
from neural_ivp.problem import Problem
from neural_ivp.reporting.batch.paths import POINTS, Paths, caption, is_crowd, shown_interval
from neural_ivp.reporting.batch.scan import Scan
from neural_ivp.reporting.figures import Drawing

_LEAST_IN_BANDS, _MOST_IN_BANDS = 20, 400
_LEVELS = 0.05, 0.25, 0.5, 0.75, 0.95
_SIMILAR = 30  # the factor within which spans may share an axis
_TITLE = "The members' paths"


def draw(scan: Scan) -> Drawing | None:
    return _draw_bands(scan) if is_crowd(scan) else _draw_curves(scan)


def _draw_curves(scan: Scan) -> Drawing:
    problem, paths = scan.problem, Paths(scan)
    names, across = _names(problem, paths.at_same_times), len(paths.panels)
    figure, grid = new_figure(len(names), across, height=3.0 / len(names) ** 0.5, share_x=True)
    figure.set_figwidth(WIDTH)
    time, colours = AxisScale.linear(paths.times, margin=0.0), paths.colours(figure, grid)
    scales = _scales(problem, {name: paths.extent(name) for name in names})
    for axes, (name, panel) in zip(grid, product(names, paths.panels), strict=True):
        paths.draw(axes, panel, time(paths.times), scales[name](paths.table[name]), colours)
        axes.set_title(plain(panel.title) * (name == names[0]), size=10)
        scales[name].apply(axes, "y", plain(name))
        time.apply(axes, "x", plain(problem.variable))
        axes.label_outer()
    legend_on_top(figure)
    return Drawing(figure, _TITLE, paths.caption + scan.caveat)


def _draw_bands(scan: Scan) -> Drawing:
    pool = np.flatnonzero(scan.converged)  # at random, since a stride may follow the grid's
    some = scan.members.select(np.sort(np.random.default_rng(0).permutation(pool)[:_MOST_IN_BANDS]))
    low, high, is_cut = shown_interval(some)
    table = sampled(some, times := np.linspace(low, high, POINTS))
    lines = {name: _quantiles(table[name]) for name in _names(scan.problem, table)}
    figure, column = new_figure(len(lines), height=3.0 / len(lines) ** 0.5, share_x=True)
    time = AxisScale.linear(times, margin=0.0)
    for axes, (name, scale) in zip(column, _scales(scan.problem, lines).items(), strict=True):
        _bands(axes, time(times), scale(lines[name]))
        scale.apply(axes, "y", plain(name))
        axes.set_axisbelow(True)
    time.apply(column[-1], "x", plain(scan.problem.variable))
    legend_on_top(figure)
    text = caption(len(some), len(scan.members), is_cut)
    text += " At each time, the quantiles of those that converged and reach it."
    return Drawing(figure, _TITLE, text + scan.caveat)


def _names(problem: Problem, table: dict[str, Array]) -> list[str]:
    outputs = [name for name in problem.outputs if _differs(table[name])]
    return [*problem.coordinates[: min(problem.visible, 3)], *outputs[:2]]


def _differs(values: Array) -> bool:
    """Whether the members disagree at some time."""
    return bool((np.fmax.reduce(values) > np.fmin.reduce(values)).any())


def _scales(problem: Problem, extents: dict[str, Array]) -> dict[str, AxisScale]:
    """Coordinates that surely have one unit share a scale, unless one would then look flat."""
    scales = {name: AxisScale.linear(values) for name, values in extents.items()}
    for group, certain in like_coordinates(problem):
        names = [name for index in group if (name := problem.coordinates[index]) in extents]
        if certain and len(names) > 1:
            shared = AxisScale.linear(*(extents[name] for name in names))
            mapped = (shared(extents[name]) for name in names)
            spans = (np.ptp(v[np.isfinite(v)]) if np.isfinite(v).any() else 0.0 for v in mapped)
            if _SIMILAR * min(spans) >= shared.high - shared.low:
                scales |= dict.fromkeys(names, shared)
    return scales


def _quantiles(values: Array) -> Array:
    """NaN at times that too few members reach."""
    enough = np.isfinite(values).sum(axis=0) >= min(_LEAST_IN_BANDS, len(values))
    quantiles = np.full((len(_LEVELS), len(enough)), np.nan)
    if enough.any():
        quantiles[:, enough] = np.nanquantile(values[:, enough], _LEVELS, axis=0)
    return quantiles


def _bands(axes: Axes, t: Array, quantiles: Array) -> None:
    lowest, low, median, high, highest = quantiles
    axes.fill_between(t, lowest, highest, color=COLOURS[0], alpha=0.2, lw=0, label="5% to 95%")
    axes.fill_between(t, low, high, color=COLOURS[0], alpha=0.35, lw=0, label="25% to 75%")
    axes.plot(t, median, color=COLOURS[0], label="median")
