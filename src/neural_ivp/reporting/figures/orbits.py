"""The orbits of several bodies, in one plane."""

import numpy as np
from matplotlib.collections import LineCollection

from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.coordinates import MOST_BODIES
from neural_ivp.drawing.families import bodies
from neural_ivp.drawing.planes import to_scale
from neural_ivp.drawing.style import distinct_colours, legend_on_top, new_figure
from neural_ivp.drawing.timeline import doubt
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.sampling import Samples

_FEW = 10  # bodies; these are named in the legend


def draw(samples: Samples) -> Drawing | None:
    indices = bodies(samples.problem)
    if indices is None:
        return None
    positions = samples.jets[0, indices[:MOST_BODIES]]  # (bodies, 2 or 3, times)
    starts = samples.start[indices[:MOST_BODIES]]
    count, views = len(positions), positions.shape[1] - 1
    few, colours = count <= _FEW, distinct_colours(count)
    trusted = samples.trusted(samples.times)
    figure, column = new_figure(views, height=4.4 if views == 1 else 3.2, fit_labels=False)
    for up, axes in enumerate(column, start=1):
        x, y = to_scale(axes, *(AxisScale.linear(positions[:, axis]) for axis in (0, up)))
        x.apply(axes, "x", "x")
        y.apply(axes, "y", "xyz"[up])
        paths = np.stack((x(positions[:, 0]), y(positions[:, up])), axis=-1)
        width = 1.2 if few else 0.6
        axes.add_collection(LineCollection(list(paths[:, trusted]), colors=colours, lw=width))
        if not trusted.all():
            doubtful = np.convolve(~trusted, np.ones(3), "same") > 0
            lines = list(np.where(doubtful[:, None], paths, np.nan))
            shade, label = doubt(samples)
            axes.add_collection(
                LineCollection(lines, colors=shade, lw=0.6, label=label, zorder=1.9)
            )
        size = 25 if few else 8
        axes.scatter(x(starts[:, 0]), y(starts[:, up]), size, "white", edgecolors=colours, zorder=3)
        last = 0 if samples.problem.backwards else -1
        axes.scatter(paths[:, last, 0], paths[:, last, 1], size, colours, zorder=3)
        for row, colour in zip(indices, colours, strict=False) if few else ():
            name = samples.names[row[0]]
            label = (
                name.removesuffix("[0]") if name.count("[") == 2 else f"body {name.lstrip('x_')}"
            )
            axes.plot([], [], color=colour, label=label)
    legend_on_top(figure)
    which = "Each body's" if count == len(indices) else f"The first {count} bodies'"
    return Drawing(figure, "Orbits", f"{which} path, from an open circle to a filled one.")
