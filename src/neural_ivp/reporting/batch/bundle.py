"""The members' curves, or bands of their quantiles."""

import warnings

import numpy as np
from matplotlib.axes import Axes

from neural_ivp._arrays import Array, Mask
from neural_ivp.batches.columns import sampled
from neural_ivp.batches.members import Members
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.families import like_coordinates
from neural_ivp.drawing.style import COLOURS, MISS, legend_on_top, new_figure, plain
from neural_ivp.problem import Problem
from neural_ivp.reporting.batch.scan import Scan, colour_bar, evenly, scale_of
from neural_ivp.reporting.figures import Drawing

_MOST_CURVES = 40
_LEAST_IN_BANDS, _MOST_IN_BANDS = 20, 400
_LEVELS = 0.05, 0.25, 0.5, 0.75, 0.95
_SIMILAR = 30  # the factor within which spans may share an axis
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
    outputs = [name for name in problem.outputs if _differs(table[name])]
    names = [*problem.coordinates[: min(problem.visible, 3)], *outputs[:2]]
    figure, column = new_figure(len(names), height=3.0 / len(names) ** 0.5, share_x=True)
    time = AxisScale.linear(times, margin=0.0)
    colours = np.full(len(shown), COLOURS[0])
    if scan.varied and not banded:
        name, values = next(iter(scan.varied.items()))
        scale = scale_of(values, margin=0.0)
        shades = colour_bar(figure, column, scale, scan.titles[name])
        colours = shades.to_rgba(scale(values[shown]))
    good = scan.converged[shown]
    lines = {name: _quantiles(table[name]) if banded else table[name] for name in names}
    extents = {name: v if banded else _extent(v, good) for name, v in lines.items()}
    for axes, (name, scale) in zip(column, _scales(problem, extents).items(), strict=True):
        if banded:
            _bands(axes, time(times), scale(lines[name]))
        else:
            _curves(axes, time(times), scale(lines[name]), colours, good)
        scale.apply(axes, "y", plain(name))
        axes.set_axisbelow(True)
    time.apply(column[-1], "x", plain(problem.variable))
    legend_on_top(figure)
    caption = "Every member." if len(shown) == count else f"{len(shown)} of the {count:,} members."
    caption += " At each time, the quantiles of those that converged and reach it." * banded
    caption += " Only the beginning is shown." * is_cut
    return Drawing(figure, "The members' paths", caption + scan.caveat)


def _times(members: Members) -> tuple[Array, bool]:
    """Times round the initial one, and whether they leave some of the runs out."""
    low, high, start = members.extents.min(), members.extents.max(), members.problem.initial_time
    windows = np.concatenate([np.diff(block.bundle.first) for block in members.blocks])
    share = min(1.0, _MOST_WINDOWS / float(np.median(windows)))
    if share < 1:
        low, high = start + share * (low - start), start + share * (high - start)
    return np.linspace(low, high, _POINTS), share < 1


def _differs(values: Array) -> bool:
    """Whether the members disagree at some time."""
    return bool((np.fmax.reduce(values) > np.fmin.reduce(values)).any())


def _extent(values: Array, good: Mask) -> Array:
    """What the axis must span. Of a member that missed, and so may blow up, the nearer half."""
    missed = np.abs(values[~good])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # one has no value
        near = missed <= np.nanmedian(missed, axis=1, keepdims=True)
    return np.concatenate((values[good].ravel(), values[~good][near]))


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


def _curves(axes: Axes, t: Array, values: Array, colours: np.ndarray, good: Mask) -> None:
    for row, colour, converged in zip(values, colours, good, strict=True):
        if converged:
            axes.plot(t, row, color=colour, linewidth=1.0)
        else:
            axes.plot(t, row, color=MISS, linewidth=0.8, linestyle="--", label="missed")


def _bands(axes: Axes, t: Array, quantiles: Array) -> None:
    lowest, low, median, high, highest = quantiles
    axes.fill_between(t, lowest, highest, color=COLOURS[0], alpha=0.2, lw=0, label="5% to 95%")
    axes.fill_between(t, low, high, color=COLOURS[0], alpha=0.35, lw=0, label="25% to 75%")
    axes.plot(t, median, color=COLOURS[0], label="median")
