"""A close look at the end of a run with too many oscillations to see in its trajectory."""

import numpy as np

from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import INK, PALE_BLUE, legend_on_top, new_figure, plain
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.sampling import Samples

_BLURRED = 200  # oscillations
_SHOWN = 8  # windows
_MOST_PANELS = 3


def draw(samples: Samples) -> Drawing | None:
    run = samples.run
    rising = np.diff(samples.jets[1, : len(samples.names)] > 0, axis=1)
    turns, edges = rising.sum(axis=1), run.trajectory.edges
    # A coordinate at rest turns at random, but needs few windows.
    if len(edges) < _BLURRED / 2 or turns.max() < 2 * _BLURRED:
        return None
    last = max(_SHOWN, int(np.searchsorted(edges, samples.valid[1], side="right")) - 1)
    times = np.linspace(edges[last - _SHOWN], edges[last], 800)
    positions = run.trajectory.positions(times)
    reference = None if run.comparison is None else run.comparison.reference(times)
    chosen = np.sort(np.argsort(-turns, kind="stable")[:_MOST_PANELS])
    figure, column = new_figure(len(chosen), height=1.4, share_x=True, fit_labels=False)
    time = AxisScale.linear(times, margin=0, flat=0)
    time.apply(column[-1], "x", plain(run.problem.variable))
    for axes, index in zip(column, chosen, strict=True):
        scale = AxisScale.linear(positions[index])
        scale.apply(axes, "y", plain(samples.names[index]))
        axes.plot(time(times), scale(positions[index]), color=PALE_BLUE, lw=2.2, label="networks")
        if reference is not None:
            label = samples.reference_name
            axes.plot(time(times), scale(reference[index]), "--", color=INK, lw=0.9, label=label)
    legend_on_top(figure)
    caption = f"The last {_SHOWN} windows that are within tolerance."
    if not samples.trusted(times).all():
        caption = f"The first {_SHOWN} windows. They are not all within tolerance."
    return Drawing(figure, "Detail", caption)
