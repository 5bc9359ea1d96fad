"""Each measured column with the fitted solution, and below them the residuals."""

import numpy as np

from neural_ivp.drawing.axis_scales import AxisScale, curve
from neural_ivp.drawing.style import FAINT, GREY, legend_on_top, new_figure, plain
from neural_ivp.drawing.timeline import network_line, time_axis
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.figures._parts import coordinate_lines
from neural_ivp.reporting.sampling import Samples

_MOST_PANELS = 6
_CROWDED = 300  # measurements in a panel; more than this, and error bars would hide the curve


def draw(samples: Samples) -> Drawing | None:
    run = samples.run
    if run.conclusion is None or run.problem.data is None:
        return None
    measurements, headings = run.conclusion.measurements, run.problem.data.columns
    count = min(len(headings), _MOST_PANELS)
    heights = [max(1.15, 2.8 / count**0.7)] * count
    figure, column = new_figure(count + 1, height=[*heights, 1.5], share_x=True)
    time = time_axis(samples, column)
    low, high = run.trajectory.time
    reached = (low <= measurements.times) & (measurements.times <= high)
    at, dynamics = np.clip(measurements.times, low, high), run.problem.dynamics
    model = measurements.pick(measurements.curves(dynamics, at, run.trajectory(at)))
    paths = measurements.curves(dynamics, samples.times, samples.jets)
    residuals = np.where(reached, measurements.values - model, np.nan)
    unit = "residual"
    if measurements.stated or np.ptp(measurements.weights):
        residuals *= measurements.weights
        unit = "residual / σ" if measurements.stated else "relative residual"
    scatter = AxisScale.linear(residuals, -residuals, [2.5 * measurements.stated], margin=0.1)
    scatter.apply(column[-1], "y", unit)
    if measurements.stated:
        column[-1].axhspan(*scatter([-1, 1]), color=FAINT, alpha=0.4, linewidth=0, label="±σ")
    column[-1].axhline(float(scatter(0.0)), color=GREY, linewidth=0.8)

    for index, (heading, style) in enumerate(
        zip(headings, coordinate_lines(measurements.names).values(), strict=True)
    ):
        own = measurements.column == index
        t, values, crowded = (
            time(measurements.times[own]),
            measurements.values[own],
            own.sum() > _CROWDED,
        )
        dots = {"color": style["color"], "marker": "o", "markersize": 1.5 if crowded else 3.5}
        dots["clip_on"] = not reached.all()  # so that the first and last are drawn whole
        column[-1].plot(t, scatter(residuals[own]), linestyle="", **dots)
        if index >= count:
            continue
        axes, path = column[index], paths[index]
        bars = measurements.stated / measurements.weights[own]
        scale = AxisScale.linear(path, values - bars, values + bars)
        scale.apply(axes, "y", plain(heading.name))
        line = {"color": GREY, "linewidth": min(network_line(samples)["linewidth"], 1.3)}
        label = "fit" if run.problem.unknowns else "solution"
        curve(axes, time(samples.times), scale(path), label=label, **line)
        if measurements.stated and not crowded:
            axes.vlines(
                t,
                scale(values - bars),
                scale(values + bars),
                style["color"],
                linewidth=0.9,
            )
        axes.plot(t, scale(values), linestyle="", label=f"measured {plain(heading.name)}", **dots)
    legend_on_top(figure)
    figure.align_ylabels()
    shown = f"The first {count} measured columns" if count < len(headings) else "The measurements"
    caption = (
        f"{shown}, and the networks' solution. Below are the residuals, measurement minus model. "
        "If the model is right they scatter about zero with no pattern"
        + (", and two thirds lie within ±σ." if measurements.stated else ".")
    )
    return Drawing(figure, "Measurements", caption)
