"""Each coordinate against time, with the reference, and below them the error."""

import numpy as np
from matplotlib.axes import Axes

from neural_ivp._arrays import Array
from neural_ivp.analysis.accuracy import coordinate_sizes
from neural_ivp.drawing.axis_scales import AxisScale, curve
from neural_ivp.drawing.coordinates import arrange
from neural_ivp.drawing.style import COLOURS, GREY, INK, legend_on_top, new_figure
from neural_ivp.drawing.timeline import time_axis
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.figures._parts import error_scale
from neural_ivp.reporting.sampling import Samples


def draw(samples: Samples) -> Drawing:
    panels = arrange(samples)
    heights = [panel.height for panel in panels]
    figure, column = new_figure(len(panels) + 1, height=[*heights, 1.4], share_x=True)
    time = time_axis(samples, column)
    for axes, panel in zip(column, panels, strict=False):
        panel.draw(axes, time)
    _errors(column[-1], samples, time)
    legend_on_top(figure)
    figure.align_ylabels(column)
    notes = dict.fromkeys(panel.note for panel in panels if panel.note)
    sentences = [
        f"The solution against {samples.problem.variable}.",
        *notes,
        "Below is the error, relative to the coordinate's largest size, for the coordinate in "
        "which it is worst. The estimate uses no classical integrator.",
    ]
    if samples.reference is not None:
        sentences.append(f"The measured error includes {samples.reference_name}'s own.")
    return Drawing(figure, "Trajectory and error", " ".join(sentences))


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
    style = {"color": COLOURS[2], "linewidth": 1.8, "label": "estimated error"}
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
        size=10,
        va="bottom" if above else "top",
    )


def relative_errors(
    samples: Samples, times: Array, errors: Array, true: Array, resting: np.ndarray
) -> Array:
    """The worst coordinate's error at each time. Arrays are (coordinates, times).

    The scale is the coordinate's peak on the trusted part, and beyond it the peak so far. So the
    curve leaves the tolerance where the trusted part ends, even if the solution then blows up.
    """
    sizes = coordinate_sizes(samples.problem, np.where(np.isfinite(true), true, 0.0))
    trusted = samples.trusted(times)
    scale = sizes[:, trusted if trusted.any() else slice(None)].max(axis=1, keepdims=True)
    start = np.searchsorted(times, samples.run.problem.initial_time)
    before = np.maximum.accumulate(sizes[:, :start][:, ::-1], axis=1)[:, ::-1]
    scale = np.maximum(scale, np.hstack((before, np.maximum.accumulate(sizes[:, start:], axis=1))))
    scale = np.where(resting[:, None] | (scale == 0), samples.run.estimate.floors, scale)
    return np.asarray((np.abs(errors) / scale).max(axis=0))
