"""The cost during training, and the residuals that it is made of."""

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale, curve
from neural_ivp.drawing.style import INK, legend_on_top, new_panels
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.figures._parts import (
    coordinate_lines,
    epoch_axis,
    say_if_zero,
)
from neural_ivp.reporting.sampling import Samples
from neural_ivp.solvers.metrics import RESIDUALS, is_summarised

_FEW = 80  # attempts at a window; up to this many, their dots can be large


def draw(samples: Samples) -> Drawing | None:
    metrics, summarised = samples.run.metrics, is_summarised(samples.problem)
    coordinates = ("max",) if summarised else samples.problem.coordinates
    if not metrics:
        return None
    table, windowed = metrics.by_epoch(), "step" in metrics.columns
    kinds = [kind for kind in RESIDUALS if any(f"{kind}/{name}" in table for name in coordinates)]
    figure, panels = new_panels(1 + len(kinds), height=1.9, first=1.9)
    for axes in panels:
        epochs = epoch_axis(axes, samples, table["epoch"])
    x = epochs(table["epoch"])
    # Attempts at windows are separate problems, so no line joins them.
    few = len(x) <= _FEW
    dots = {"linestyle": "", "marker": "o", "markersize": 3.5 if few else 1.2} if windowed else {}
    scale = AxisScale.log(table["cost"])
    if samples.run.settings.cost.name == "action":  # which can have either sign
        scale = AxisScale.linear(table["cost"])
    scale.apply(panels[0], "y", "cost")
    curve(panels[0], x, _place(scale, table["cost"]), color=INK, linewidth=1.1, **dots)
    if scale.logarithmic:
        say_if_zero(panels[0], table["cost"])
    styles = coordinate_lines(coordinates)
    for axes, kind in zip(panels[1:], kinds, strict=True):
        series = {q: table[f"{kind}/{q}"] for q in coordinates if f"{kind}/{q}" in table}
        scale = AxisScale.log(*series.values())
        scale.apply(axes, "y", RESIDUALS[kind].removeprefix("RMS of the "))
        for name, values in series.items():
            curve(axes, x, _place(scale, values), **styles[name] | dots)
        say_if_zero(axes, *series.values())
    legend_on_top(figure)
    caption = f"The cost, and {'the largest' if summarised else 'the'} residuals, "
    if samples.run.problem.task == "endpoints":
        caption = "The cost (the action's squared gradient), and the equations' residuals, "
    caption += "at the end of each attempt at a window." if windowed else "by epoch."
    caption += " An attempt that is refused is tried again on a shorter window." * windowed
    return Drawing(figure, "Cost", caption + " An exact zero is drawn on the bottom edge.")


def _place(scale: AxisScale, values: Array) -> Array:
    return np.maximum(scale(values), scale.low + 0.008 * (scale.high - scale.low))
