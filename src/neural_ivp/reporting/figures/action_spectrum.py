"""Between two endpoints: whether the path is a minimum of the action, or a saddle."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from neural_ivp.drawing.style import COLOURS, INK, legend_on_top, new_figure
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.sampling import Samples


def draw(samples: Samples) -> Drawing | None:
    curvatures = np.array(samples.run.curvatures)
    if not len(curvatures):
        return None
    figure, (axes,) = new_figure(height=2.4)
    numbers = np.arange(1, len(curvatures) + 1)
    for chosen, colour, label in (
        (curvatures < 0, COLOURS[2], "the action falls"),
        (curvatures >= 0, COLOURS[0], "the action rises"),
    ):
        if chosen.any():
            axes.bar(numbers[chosen], curvatures[chosen], color=colour, label=label, zorder=2)
    axes.axhline(0, color=INK, linewidth=0.8)
    if curvatures[0] < -10:
        axes.set_yscale("symlog", linthresh=1)
    axes.set(xlabel="direction of variation", ylabel="curvature of the action")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_on_top(figure)
    caption = (
        "The lowest eigenvalues of the action's Hessian, in units of the kinetic term's. The Morse "
        "index counts the negative ones, and an eigenvalue of zero means conjugate endpoints."
    )
    return Drawing(figure, "Minimum or saddle", caption)
