"""Each coordinate against time, with the reference, and below them the error."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale, curve
from neural_ivp.drawing.style import COLOURS, GREY, INK, legend_on_top, new_figure, plain
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.figures._parts import (
    error_scale,
    network_line,
    quantity_scale,
    reference_line,
    time_axis,
)
from neural_ivp.reporting.sampling import Samples

_MOST_PANELS = 6
_MOST_LABELS = 32


def draw(samples: Samples) -> Drawing:
    count = len(samples.names)
    stacked = count > _MOST_PANELS
    heights = [min(0.35 * count, 7.0)] if stacked else [max(1.15, 2.8 / count**0.7)] * count
    figure, column = new_figure(
        len(heights) + 1, height=[*heights, 1.7], share_x=True, fit_labels=stacked
    )
    time = time_axis(samples, column)
    t = time(samples.times)
    if stacked:
        _stack(column[0], samples, t)
    else:
        for index, axes in enumerate(column[:-1]):
            scale = _scale(samples, index)
            scale.apply(axes, "y", plain(samples.names[index]))
            _coordinate(axes, samples, index, t, scale)
    _errors(column[-1], samples, time)
    legend_on_top(figure)
    for axes in column:
        if not stacked:
            axes.yaxis.set_label_coords(-0.075, 0.5)
    caption = "Each coordinate against time" + (", scaled to its own range. " if stacked else ". ")
    caption += (
        "Below is the error at each time, relative to the coordinate's largest size, for the "
        "coordinate in which it is worst. The estimate uses no classical integrator."
    )
    if samples.reference is not None:
        caption += f" The measured error includes {samples.reference_name}'s own."
    return Drawing(figure, "Trajectory and error", caption)


def _scale(samples: Samples, index: int) -> AxisScale:
    position = samples.jets[0, index]
    others = [] if samples.reference is None else [samples.reference[index]]
    if samples.spread is not None:
        others += [position - samples.spread[index], position + samples.spread[index]]
    return quantity_scale(samples, position, *others)


def _coordinate(
    axes: Axes, samples: Samples, index: int, t: Array, scale: AxisScale, **style: float
) -> None:
    position = samples.jets[0, index]
    curve(axes, t, scale(position), **network_line(samples) | style)
    if samples.spread is not None:
        low, high = (scale(position + sign * samples.spread[index]) for sign in (-1, 1))
        axes.fill_between(t, low, high, color=COLOURS[0], alpha=0.2, linewidth=0, label="± spread")
    if samples.reference is not None:
        curve(axes, t, scale(samples.reference[index]), **reference_line(samples) | style)


def _stack(axes: Axes, samples: Samples, t: Array) -> None:
    """Many coordinates in one panel, each in a lane of its own, like a seismogram."""
    count = len(samples.names)
    for index in range(count):
        lines, bands = len(axes.lines), len(axes.collections)
        scale = _scale(samples, index)
        _coordinate(axes, samples, index, t, scale, linewidth=0.8)
        lane = Affine2D().translate(0, -scale.low).scale(1, 1 / (scale.high - scale.low))
        for artist in (*axes.lines[lines:], *axes.collections[bands:]):
            artist.set_transform(lane + Affine2D().translate(0, -index - 0.5) + axes.transData)
    labelled = range(0, count, -(-count // _MOST_LABELS))
    axes.set_yticks([-i for i in labelled], [plain(samples.names[i]) for i in labelled])
    axes.set_ylim(0.4 - count, 0.6)
    axes.grid(False, axis="y")


def _errors(axes: Axes, samples: Samples, time: AxisScale) -> None:
    estimate, tolerance = samples.run.estimate, samples.run.settings.tolerance
    resting = np.asarray(estimate.resting.all(axis=1))
    estimated = relative_errors(
        samples, estimate.times, estimate.errors, estimate.corrected, resting
    )
    measured = np.empty(0)
    if samples.reference is not None:
        true = samples.reference[: len(samples.names)]
        measured = relative_errors(
            samples, samples.times, samples.jets[0, : len(true)] - true, true, resting
        )
    scale = error_scale(estimated, measured, including=[tolerance])
    scale.apply(axes, "y", "relative error")
    style = {"color": COLOURS[4], "linewidth": 1.8, "label": "estimated error"}
    curve(axes, time(estimate.times), scale(estimated), **style)
    if len(measured):
        style = {"color": INK, "linewidth": 0.6, "label": "measured error"}
        curve(axes, time(samples.times), scale(measured), **style)
    level = float(scale(tolerance))
    axes.axhline(level, color=GREY, linewidth=1, linestyle=":")
    above = level < (scale.low + scale.high) / 2
    axes.annotate(
        "tolerance",
        xy=(0, level),
        xycoords=axes.get_yaxis_transform(),
        xytext=(4, 2 if above else -3),
        textcoords="offset points",
        color=GREY,
        size=9,
        va="bottom" if above else "top",
    )


def relative_errors(
    samples: Samples, times: Array, errors: Array, true: Array, resting: np.ndarray
) -> Array:
    """The worst coordinate's error at each time. Arrays are (coordinates, times).

    The scale is the coordinate's peak on the trusted part, and beyond it the peak so far. So the
    curve leaves the tolerance where the trusted part ends, even if the solution then blows up.
    """
    sizes = np.where(np.isfinite(true), np.abs(true), 0.0)
    trusted = samples.trusted(times)
    scale = sizes[:, trusted if trusted.any() else slice(None)].max(axis=1, keepdims=True)
    start = np.searchsorted(times, samples.run.problem.initial_time)
    before = np.maximum.accumulate(sizes[:, :start][:, ::-1], axis=1)[:, ::-1]
    scale = np.maximum(scale, np.hstack((before, np.maximum.accumulate(sizes[:, start:], axis=1))))
    return (np.abs(errors) / np.where(resting[:, None] | (scale == 0), 1.0, scale)).max(axis=0)
