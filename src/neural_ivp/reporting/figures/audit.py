"""Another integrator's trajectory beside the networks', and below them its error."""

import numpy as np

from neural_ivp.drawing.axis_scales import AxisScale, curve
from neural_ivp.drawing.style import GREY, INK, MISS, legend_on_top, new_figure, plain
from neural_ivp.drawing.timeline import network_line, time_axis
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.figures._parts import error_scale, say_if_zero
from neural_ivp.reporting.sampling import Samples

_MOST_PANELS = 3
_SPARSE = 60  # rows; a line through fewer would suggest values that the file doesn't have


def draw(samples: Samples) -> Drawing | None:
    run = samples.run
    differences, audit, tolerance = run.differences, run.audit, run.settings.tolerance
    if (
        differences is None
        or audit is None
        or audit.valid_from is None
        or audit.valid_until is None
    ):
        return None
    # With this scale the curve leaves the tolerance where the audit says that it does.
    within = (audit.valid_from <= differences.times) & (differences.times <= audit.valid_until)
    peaks = differences.peaks[:, within].max(axis=1, keepdims=True, initial=0.0)
    peaks = np.maximum(peaks, differences.peaks)
    relative = np.nan_to_num(np.abs(differences.errors), nan=np.inf, posinf=np.inf)
    relative /= np.where(peaks > 0, peaks, 1.0)
    worst = np.sort(np.argsort(-relative.max(axis=1), kind="stable")[:_MOST_PANELS])
    figure, column = new_figure(len(worst) + 1, height=[*[1.4] * len(worst), 1.9], share_x=True)
    time = time_axis(samples, column)
    t = time(differences.times)
    theirs = {"color": INK, "linewidth": 0.9, "label": "checked trajectory"}
    if len(t) < _SPARSE:
        theirs |= {"linestyle": "", "marker": "o", "markersize": 3}
    for axes, index in zip(column, worst, strict=False):
        name, values = differences.names[index], differences.positions[index]
        ours = samples.jets[0, samples.names.index(name)]
        # A trajectory that flies off leaves the panel, and doesn't flatten ours.
        scale = AxisScale.linear(
            ours, np.clip(values, ours.min() - np.ptp(ours), ours.max() + np.ptp(ours))
        )
        scale.apply(axes, "y", plain(name))
        curve(axes, time(samples.times), scale(ours), **network_line(samples))
        curve(axes, t[~np.isnan(values)], scale(values[~np.isnan(values)]), **theirs)

    axes, errors = column[-1], relative.max(axis=0)
    scale = error_scale(np.minimum(errors, 1e3), including=[tolerance])
    scale.apply(axes, "y", "its relative error")
    curve(axes, t, scale(errors), **theirs)
    say_if_zero(axes, errors)
    axes.axhline(float(scale(tolerance)), color=GREY, linewidth=1, linestyle=":", label="tolerance")
    for edge in {audit.valid_from, audit.valid_until} - {run.problem.initial_time}:
        if differences.times[0] < edge < differences.times[-1]:
            label = "within tolerance up to here"
            axes.axvline(float(time(edge)), color=MISS, lw=0.9, dashes=(4, 3), label=label)
    legend_on_top(figure)
    figure.align_ylabels()
    some = " in the coordinates where it is worst" * (len(worst) < len(differences.names))
    caption = (
        f"The checked trajectory and the networks'{some}. Below is its error at its own times, "
        "relative to the coordinate's largest size: on the part that is within tolerance, and "
        "beyond it up to that time."
    )
    return Drawing(figure, "Audit", caption)
