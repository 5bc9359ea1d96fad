"""What several figures have in common: line styles, the time axis and the epoch axis."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import COLOURS, FAINT, GREY, INK, MISS, PALE_BLUE, plain
from neural_ivp.reporting.sampling import Samples

UNTRUSTED = MISS

_BUSY = 150  # windows; more than this, and lines must be thin to be told apart


def network_line(samples: Samples) -> dict[str, Any]:
    label = "networks" if samples.run.settings.ensemble == 1 else "ensemble mean"
    colour, width = (COLOURS[0], 0.7) if is_busy(samples) else (PALE_BLUE, 2.2)
    return {"color": colour, "linewidth": width, "label": label}


def reference_line(samples: Samples) -> dict[str, Any]:
    style = {"color": INK, "linewidth": 0.9, "dashes": (4, 3), "label": samples.reference_name}
    # Dashes over a dense oscillation would hide it, so there the reference goes underneath.
    return style | (
        {"color": GREY, "dashes": (), "linewidth": 0.5, "zorder": 1.9} if is_busy(samples) else {}
    )


def is_busy(samples: Samples) -> bool:
    return len(samples.run.trajectory.layers) > _BUSY


def coordinate_lines(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A style for each coordinate. Of many, only the first and last go in the legend."""
    if len(names) <= len(COLOURS):
        return {
            name: {"color": colour, "label": plain(name), "linewidth": 1.1}
            for name, colour in zip(names, COLOURS, strict=False)
        }
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(names)))
    labels = {names[0]: f"{plain(names[0])} (first)", names[-1]: f"{plain(names[-1])} (last)"}
    return {
        name: {"color": shade, "label": labels.get(name), "linewidth": 0.6}
        for name, shade in zip(names, shades, strict=True)
    }


def time_axis(samples: Samples, column: Sequence[Axes]) -> AxisScale:
    """Give axes that share it the problem's interval, with the doubtful parts marked."""
    scale = _time_scale(samples)
    scale.apply(column[-1], "x", "t")
    (first, last), (low, high) = samples.run.problem.time, samples.run.trajectory.time
    valid_from, valid_until = samples.valid
    untrusted = {"facecolor": UNTRUSTED, "alpha": 0.1, "label": "not within tolerance"}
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
            axes.axvline(float(scale(edge)), color=UNTRUSTED, linewidth=0.7, zorder=0.9)
    return scale


def _time_scale(samples: Samples) -> AxisScale:
    """Logarithmic if the windows show a transient at the start that a linear axis would hide."""
    problem, edges = samples.run.problem, samples.run.trajectory.edges
    first, last = problem.time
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


def quantity_scale(samples: Samples, values: Array, *others: Array | float | None) -> AxisScale:
    """Logarithmic for a quantity whose peak would flatten all the rest, as in a blow-up."""
    if samples.spread is None and (values > 0).all():
        evenly = np.interp(np.linspace(*samples.run.trajectory.time, 101), samples.times, values)
        if np.percentile(evenly, 75) < 1e-3 * values.max():
            return AxisScale.log(values)
    return AxisScale.linear(values, *(other for other in others if other is not None))


def epoch_axis(axes: Axes, samples: Samples, epochs: Array) -> AxisScale:
    windowed = "step" in samples.run.metrics.columns
    scale = AxisScale.linear(
        [-0.8 * windowed, 1], epochs, margin=0.02
    )  # room for the first's steps
    scale.apply(axes, "x", "attempt at a window" if windowed else "epoch", whole=True)
    return scale


def error_scale(*errors: Array, including: Sequence[float] = ()) -> AxisScale:
    """A logarithmic scale that the dips, where an error changes sign, don't stretch."""
    scale = AxisScale.log(*errors, including)
    positive = [part[part > 0] for part in errors]
    floors = [np.percentile(part, 3, method="lower") for part in positive if len(part)]
    peaks = [part[np.isfinite(part)].max(initial=0) for part in positive]
    return replace(scale, low=max(scale.low, AxisScale.log(floors, peaks, including).low - 0.5))


def say_if_zero(axes: Axes, *values: Array) -> None:
    """Explain a logarithmic panel that has nothing in it."""
    if not any(((part > 0) & np.isfinite(part)).any() for part in values):
        text = "exactly zero" if any((part == 0).any() for part in values) else "not finite"
        axes.text(0.5, 0.5, text, color=GREY, ha="center", va="center", transform=axes.transAxes)
