"""The action, against the reference's."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale, curve
from neural_ivp.drawing.style import COLOURS, legend_on_top, new_figure
from neural_ivp.drawing.timeline import network_line, reference_line, time_axis
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.figures._parts import (
    epoch_axis,
    error_scale,
    say_if_zero,
)
from neural_ivp.reporting.sampling import Samples

# The places on the x-axis, the distance from the reference's action at each, and a caption.
_Plotted = tuple[Array, Array | None, str]


def draw(samples: Samples) -> Drawing | None:
    run = samples.run
    if not run.problem.dynamics.has_lagrangian or not run.metrics:
        return None
    target = samples.reference_action
    figure, row = new_figure(1, 1 if target is None else 2, height=2.3, fit_labels=False)
    # Windows are trained one after another, so their action grows with time, not with epochs.
    plot = _along_time if "step" in run.metrics.columns else _by_epoch
    x, difference, caption = plot(row, samples, target)
    if difference is not None:
        scale = error_scale(difference, including=difference[-1:].tolist())
        scale.apply(row[1], "y", "|difference|")
        curve(row[1], x, scale(difference), color=COLOURS[0], linewidth=1.1)
        say_if_zero(row[1], difference)
        caption += " On the right, how far it differs from the reference's."
    legend_on_top(figure)
    return Drawing(figure, "Action", caption)


def _by_epoch(row: list[Axes], samples: Samples, target: float | None) -> _Plotted:
    table = samples.run.metrics.by_epoch()
    action = table["action"]
    for axes in row:
        x = epoch_axis(axes, samples, table["epoch"])(table["epoch"])
    # A wild start would flatten everything else.
    finite = action[np.isfinite(action)]
    usual = np.percentile(finite, [2, 98]) if len(finite) > 100 else finite
    scale = AxisScale.linear(usual, action[-1], () if target is None else target)
    scale.apply(row[0], "y", "action S")
    curve(row[0], x, scale(action), color=COLOURS[0], label=f"networks: S = {action[-1]:.10g}")
    if target is not None:
        row[0].axhline(float(scale(target)), **_reference_line(samples, target))
    return x, None if target is None else np.abs(action - target), "The action ∫ L dt by epoch."


def _along_time(row: list[Axes], samples: Samples, target: float | None) -> _Plotted:
    times, action, reference = samples.running_actions
    for axes in row:
        x = time_axis(samples, [axes])(times)
    scale = AxisScale.linear(action, () if reference is None else reference)
    scale.apply(row[0], "y", "running action S")
    label = f"networks: S = {action[-1]:.10g}"
    curve(row[0], x, scale(action), **network_line(samples) | {"label": label})
    difference = None
    if target is not None and reference is not None:
        curve(row[0], x, scale(reference), **_reference_line(samples, target))
        difference = np.abs(action - reference)
    return x, difference, "The action ∫ L dt, from the start of the solved interval up to t."


def _reference_line(samples: Samples, target: float) -> dict[str, Any]:
    return reference_line(samples) | {"label": f"{samples.reference_name}: S = {target:.10g}"}
