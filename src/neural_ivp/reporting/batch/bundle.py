"""The members' curves, or bands of their quantiles."""

import warnings

import numpy as np
from matplotlib.axes import Axes

from neural_ivp._arrays import Array, Mask
from neural_ivp.batches.columns import sampled
from neural_ivp.batches.members import Members
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import COLOURS, MISS, legend_on_top, new_figure, plain
from neural_ivp.reporting.batch.scan import Scan, colour_bar, evenly, scale_of
from neural_ivp.reporting.figures import Drawing

_MOST_CURVES, _MOST_IN_BANDS = 40, 400
_MOST_WINDOWS = 40  # of a typical member; a longer run shows only its beginning
_POINTS = 300


def draw(scan: Scan) -> Drawing | None:
    problem, count = scan.problem, len(scan.members)
    is_random = bool(scan.run.problem.varied and scan.run.problem.varied.distributions)
    is_crowd = count > _MOST_CURVES and (is_random or len(scan.varied) > 1)
    banded = is_crowd and bool(scan.converged.any())
    if banded:
        pool = np.flatnonzero(scan.converged)  # at random, since a stride may follow the grid's
        shown = np.sort(np.random.default_rng(0).permutation(pool)[:_MOST_IN_BANDS])
    else:
        shown = evenly(np.arange(count), _MOST_CURVES)
    some = scan.members.select(shown)
    times, is_cut = _times(some)
    table = sampled(some, times)
    names = [*problem.coordinates[: min(problem.visible, 3)], *problem.outputs[:2]]
    figure, column = new_figure(len(names), height=3.0 / len(names) ** 0.5, share_x=True)
    time = AxisScale.linear(times, margin=0.0)
    colours = np.full(len(shown), COLOURS[0])
    if scan.varied and not banded:
        name, values = next(iter(scan.varied.items()))
        scale = scale_of(values, margin=0.0)
        colours = colour_bar(figure, column, scale, name).to_rgba(scale(values[shown]))
    good = scan.converged[shown]
    for axes, name in zip(column, names, strict=True):
        if banded:
            scale = _bands(axes, time(times), table[name])
        else:
            scale = _curves(axes, time(times), table[name], colours, good)
        scale.apply(axes, "y", plain(name))
    time.apply(column[-1], "x", plain(problem.variable))
    legend_on_top(figure)
    caption = "Every member." if len(shown) == count else f"{len(shown)} of the {count:,} members."
    caption += " At each time, the quantiles of those that converged and reach it." * banded
    return Drawing(figure, "The members' paths", caption + " Only the beginning is shown." * is_cut)


def _times(members: Members) -> tuple[Array, bool]:
    """Times round the initial one, and whether they leave some of the runs out."""
    low, high, start = members.extents.min(), members.extents.max(), members.problem.initial_time
    windows = np.concatenate([np.diff(block.bundle.first) for block in members.blocks])
    share = min(1.0, _MOST_WINDOWS / float(np.median(windows)))
    if share < 1:
        low, high = start + share * (low - start), start + share * (high - start)
    return np.linspace(low, high, _POINTS), share < 1


def _curves(axes: Axes, t: Array, values: Array, colours: np.ndarray, good: Mask) -> AxisScale:
    scale = AxisScale.linear(values[good] if good.any() else values)
    for row, colour, converged in zip(scale(values), colours, good, strict=True):
        if converged:
            axes.plot(t, row, color=colour, linewidth=1.0)
        else:
            axes.plot(t, row, color=MISS, linewidth=0.8, linestyle="--", label="missed")
    return scale


def _bands(axes: Axes, t: Array, values: Array) -> AxisScale:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # at times that no member reaches
        quantiles = np.nanquantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    scale = AxisScale.linear(quantiles)
    lowest, low, median, high, highest = scale(quantiles)
    axes.fill_between(t, lowest, highest, color=COLOURS[0], alpha=0.2, lw=0, label="5% to 95%")
    axes.fill_between(t, low, high, color=COLOURS[0], alpha=0.35, lw=0, label="25% to 75%")
    axes.plot(t, median, color=COLOURS[0], label="median")
    return scale
