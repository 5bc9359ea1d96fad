"""Panels of the coordinates and outputs against time: curves for a few, lanes or maps for many."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from neural_ivp._arrays import Array
from neural_ivp.analysis.result import Result
from neural_ivp.drawing.axis_scales import AxisScale, curve
from neural_ivp.drawing.curves import Curves
from neural_ivp.drawing.families import bodies, families, like_coordinates
from neural_ivp.drawing.maps import draw_map
from neural_ivp.drawing.style import (
    COLOURS,
    distinct_colours,
    legend_on_top,
    new_figure,
    plain,
    styled,
)
from neural_ivp.drawing.timeline import network_line, quantity_scale, reference_line, time_axis
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem

MOST_BODIES = 300
_FIELD = 16  # a family with more members than this is a field: a map shows it best
_MOST_PANELS = 6
_MOST_LANES = 32
_MOST_MAPS = 4
_SIMILAR = 30  # numbered coordinates share a scale if their sizes are within this factor


class Panel(NamedTuple):
    height: float  # inches
    draw: Callable[[Axes, AxisScale], None]  # on these axes, with this scale for time
    note: str = ""  # for a caption


class _Series(NamedTuple):
    name: str
    scale: AxisScale
    values: Array
    reference: Array | None = None
    spread: Array | None = None


def plot(problem: Problem, trajectory: Trajectory, result: Result) -> Figure:
    from matplotlib import pyplot  # only here, since it picks a screen

    curves = Curves(problem, trajectory, result)
    with styled(), np.errstate(all="ignore"):
        panels = arrange(curves)
        heights = [panel.height for panel in panels]
        figure, column = new_figure(len(panels), height=heights, share_x=True, create=pyplot.figure)
        time = time_axis(curves, column)
        for axes, panel in zip(column, panels, strict=True):
            panel.draw(axes, time)
        legend_on_top(figure, without=["networks"])
        figure.align_ylabels(column)
    figure.set_dpi(pyplot.rcParams["figure.dpi"])
    return figure


def fields(problem: Problem) -> dict[str, list[int]]:
    """The families that are drawn as maps."""
    if problem.visible <= _MOST_LANES:
        return {}
    placed = set(_crowd(problem).flat)
    large = [
        (name, members)
        for name, members in families(problem).items()
        if len(members) > _FIELD and members[0] not in placed
    ]
    return dict(large[:_MOST_MAPS])


def _crowd(problem: Problem) -> np.ndarray:
    """The indices of bodies' positions, if they are too many for a panel each."""
    indices = bodies(problem)
    return np.empty((0, 0), int) if indices is None or indices.size <= _MOST_PANELS else indices


def arrange(curves: Curves) -> list[Panel]:
    """The panels that show every coordinate, and then the outputs."""
    mapped = fields(curves.problem)
    panels = [
        Panel(
            2.6 / len(mapped) ** 0.5,
            partial(draw_map, curves, name, members),
            "A map gives an array's values in colour, by index.",
        )
        for name, members in mapped.items()
    ]
    crowd = _crowd(curves.problem)
    panels += [
        Panel(1.6, partial(_bodies, curves, name, members), "Each body has a colour.")
        for name, members in zip("xyz", crowd[:MOST_BODIES].T, strict=False)
    ]
    rest = sorted(set(range(len(curves.names))).difference(crowd.flat, *mapped.values()))
    if len(rest) > _MOST_LANES:
        note = "Coordinates that have no common scale are each divided by their largest size."
        panels.append(Panel(2.6, partial(draw_map, curves, None, rest), note))
        rest = []
    outputs = [
        _Series(name, quantity_scale(curves, values), values)
        for name, values in list(curves.outputs.items())[:_MOST_LANES]
    ]
    count = len(rest) + len(outputs) + len(panels)
    for series in (_coordinates(curves, rest), outputs):
        if len(series) > _MOST_PANELS:
            note = "In the lanes, like quantities share a scale, and any other has its own."
            panels.append(Panel(min(0.3 * len(series), 6.0), partial(_lanes, curves, series), note))
        else:
            height = max(1.0, 2.5 / count**0.7)
            panels += [Panel(height, partial(_single, curves, one)) for one in series]
    return panels


def _coordinates(curves: Curves, indices: Sequence[int]) -> list[_Series]:
    def own(index: int) -> tuple[Array, Array | None, Array | None]:
        reference, spread = (
            None if rows is None else rows[index] for rows in (curves.reference, curves.spread)
        )
        return curves.jets[0, index], reference, spread

    def extent(index: int) -> list[Array]:
        position, reference, spread = own(index)
        band = [] if spread is None else [position - spread, position + spread]
        return [position, *band, *([] if reference is None else [reference])]

    scales = {index: quantity_scale(curves, *extent(index)) for index in indices}
    for group, certain in like_coordinates(curves.problem):
        members = [index for index in group if index in scales]
        if len(members) < 2 or any(scales[index].logarithmic for index in members):
            continue
        positions = curves.jets[0, members]
        # Those that are far apart, like bodies on a line, would each look flat on a common scale.
        spans, whole = np.ptp(positions, axis=1), np.ptp(positions)
        if _SIMILAR * (spans.max() if certain else spans.min()) >= whole:
            shared = AxisScale.linear(*(part for index in members for part in extent(index)))
            scales |= dict.fromkeys(members, shared)
    return [_Series(curves.names[index], scales[index], *own(index)) for index in indices]


def _single(curves: Curves, series: _Series, axes: Axes, time: AxisScale) -> None:
    series.scale.apply(axes, "y", plain(series.name))
    _lines(curves, series, axes, time(curves.times))


def _lines(curves: Curves, series: _Series, axes: Axes, t: Array, **style: float) -> None:
    _, scale, values, reference, spread = series
    curve(axes, t, scale(values), **network_line(curves) | style)
    if spread is not None:
        low, high = scale(values - spread), scale(values + spread)
        axes.fill_between(t, low, high, color=COLOURS[0], alpha=0.2, linewidth=0, label="± spread")
    if reference is not None:
        curve(axes, t, scale(reference), **reference_line(curves) | style)


def _bodies(curves: Curves, name: str, members: np.ndarray, axes: Axes, time: AxisScale) -> None:
    positions, t = curves.jets[0, members], time(curves.times)
    scale = AxisScale.linear(positions)
    scale.apply(axes, "y", name)
    for values, colour in zip(positions, distinct_colours(len(members)), strict=True):
        curve(axes, t, scale(values), color=colour, linewidth=0.9)


def _lanes(curves: Curves, series: Sequence[_Series], axes: Axes, time: AxisScale) -> None:
    """Many curves in one panel, each in a lane of its own, like a seismogram."""
    for index, one in enumerate(series):
        lines, bands, scale = len(axes.lines), len(axes.collections), one.scale
        _lines(curves, one, axes, time(curves.times), linewidth=0.9)
        lane = Affine2D().translate(0, -scale.low).scale(1, 1 / (scale.high - scale.low))
        for artist in (*axes.lines[lines:], *axes.collections[bands:]):
            artist.set_transform(lane + Affine2D().translate(0, -index - 0.5) + axes.transData)
    axes.set_yticks(-np.arange(len(series)), [plain(one.name) for one in series])
    axes.set_ylim(0.4 - len(series), 0.6)
    axes.grid(False, axis="y")
