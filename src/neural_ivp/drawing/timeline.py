"""What figures against time have in common: line styles, the time axis and its marks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.curves import Curves
from neural_ivp.drawing.style import COLOURS, FAINT, GREY, INK, MISS, PALE_BLUE, plain

_BUSY = 150  # windows; more than this, and lines must be thin to be told apart
_FEW_EVENTS = 40


def network_line(curves: Curves) -> dict[str, Any]:
    label = "networks" if curves.spread is None else "ensemble mean"
    colour, width = (COLOURS[0], 0.7) if is_busy(curves) else (PALE_BLUE, 2.2)
    if curves.reference is None:  # no dashed line need show on top of it
        colour, width = COLOURS[0], min(width, 1.5)
    return {"color": colour, "linewidth": width, "label": label}


def reference_line(curves: Curves) -> dict[str, Any]:
    style = {"color": INK, "linewidth": 0.9, "dashes": (4, 3), "label": curves.reference_name}
    # Dashes over a dense oscillation would hide it, so there the reference goes underneath.
    return style | (
        {"color": GREY, "dashes": (), "linewidth": 0.5, "zorder": 1.9} if is_busy(curves) else {}
    )


def doubt(curves: Curves) -> tuple[str, str]:
    """The colour and label for times past `valid_until`. With verdict=local they are no miss."""
    if curves.result.status == "converged":
        return GREY, "within tolerance only locally"
    return MISS, "not within tolerance"


def is_busy(curves: Curves) -> bool:
    return len(curves.trajectory.layers) > _BUSY


def time_axis(curves: Curves, column: Sequence[Axes]) -> AxisScale:
    """Give axes that share it the problem's interval, with the doubtful parts marked."""
    scale = _time_scale(curves)
    scale.apply(column[-1], "x", plain(curves.problem.variable))
    (first, last), (low, high) = curves.interval, curves.trajectory.time
    valid_from, valid_until = curves.valid
    colour, label = doubt(curves)
    untrusted = {"facecolor": colour, "alpha": 0.1, "label": label}
    unsolved = {
        "facecolor": "#f4f6f8",
        "edgecolor": FAINT,
        "hatch": "//",
        "label": "not solved",
    }
    for axes in column:
        for begin, end, style in (
            (low, valid_from, untrusted),
            (valid_until, high, untrusted),
            (first, low, unsolved),
            (high, last, unsolved),
        ):
            if begin < end:
                axes.axvspan(*scale([begin, end]), linewidth=0, zorder=0.8, **style)
        for edge in {valid_from, valid_until} - {low, high}:  # the shading may be too thin to see
            axes.axvline(float(scale(edge)), color=colour, linewidth=0.7, zorder=0.9)
    _mark_events(curves, column, scale)
    return scale


def _mark_events(curves: Curves, column: Sequence[Axes], scale: AxisScale) -> None:
    """A mark above the top panel for each firing, and while they are few a line through all."""
    firings = curves.firings
    few = len(firings.times) <= _FEW_EVENTS
    for number, index in enumerate(np.unique(firings.events)):
        x, colour = scale(firings.times[firings.events == index]), event_colour(index)
        name = curves.problem.events[index].name
        column[0].plot(
            x,
            np.ones_like(x),
            "v" if few else "|",
            color=colour,
            markersize=5,
            markeredgewidth=0.6,
            label=plain(name) if number < len(COLOURS) else None,
            transform=column[0].get_xaxis_transform(),
            clip_on=False,
        )
        for axes in column if few else ():
            style: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.5, "zorder": 0.9}
            axes.vlines(x, 0, 1, colour, transform=axes.get_xaxis_transform(), **style)


def event_colour(index: int) -> str:
    return COLOURS[(index + 1) % len(COLOURS)]  # the first is the curves' own


def _time_scale(curves: Curves) -> AxisScale:
    """Logarithmic if the windows show a transient at the start that a linear axis would hide."""
    problem, edges = curves.problem, curves.trajectory.edges
    first, last = curves.interval
    lengths = np.diff(edges)
    if (
        problem.initial_time == first
        and lengths[0] < 1e-4 * lengths.max()
        and np.median(edges) - first < 0.02 * (edges[-1] - first)
    ):
        low, high = np.log10([lengths[0] / 10, last - first])
        return AxisScale(float(low), float(high), offset=first, logarithmic=True)
    reach = 20 * (edges[-1] - edges[0])  # so that a tiny solved part doesn't vanish
    ends = max(first, edges[0] - reach), min(last, edges[-1] + reach)
    return AxisScale.linear(ends, margin=0, flat=0)


def quantity_scale(curves: Curves, values: Array, *others: Array | float | None) -> AxisScale:
    """Logarithmic for a quantity whose peak would flatten all the rest, as in a blow-up."""
    if curves.spread is None and (values > 0).all():
        evenly = np.interp(np.linspace(*curves.trajectory.time, 101), curves.times, values)
        if np.percentile(evenly, 75) < 1e-3 * values.max():
            return AxisScale.log(values)
    return AxisScale.linear(values, *(other for other in others if other is not None))
