"""A large array against its index, at a few times."""

import numpy as np
from matplotlib import colormaps

from neural_ivp.drawing.axis_scales import AxisScale, curve
from neural_ivp.drawing.coordinates import fields
from neural_ivp.drawing.style import legend_on_top, new_figure, plain
from neural_ivp.drawing.timeline import doubt
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.sampling import Samples

_TIMES = 5


def draw(samples: Samples) -> Drawing | None:
    problem = samples.problem
    arrays = fields(problem)
    if not arrays:
        return None
    times = np.linspace(*samples.trajectory.time, _TIMES)
    positions, shades = samples.trajectory.positions(times), np.linspace(0, 0.85, _TIMES)
    figure, column = new_figure(len(arrays), height=2.4 / len(arrays) ** 0.5)
    for axes, (name, members) in zip(column, arrays.items(), strict=True):
        index = np.arange(len(members))
        x, y = AxisScale.linear(index, margin=0.01), AxisScale.linear(positions[members])
        x.apply(axes, "x", "index", whole=True)
        y.apply(axes, "y", plain(name))
        for t, values, shade in zip(times, positions[members].T, shades, strict=True):
            label, colour = f"{plain(problem.variable)} = {t:.4g}", colormaps["viridis"](shade)
            if not samples.trusted(t) and t != problem.initial_time:
                colour, remark = doubt(samples)
                label = f"{label}, {remark}"
            curve(axes, x(index), y(values), color=colour, linewidth=1.0, label=label)
    legend_on_top(figure)
    return Drawing(figure, "Profiles", f"Each large array against its index, at {_TIMES} times.")
