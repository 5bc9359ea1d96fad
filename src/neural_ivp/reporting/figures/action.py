"""The action during training, against the reference's."""

import numpy as np

from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.figures._parts import (
    by_epoch,
    epoch_axis,
    error_ruler,
    say_if_zero,
    time_axis,
)
from neural_ivp.reporting.rulers import Ruler, curve
from neural_ivp.reporting.sampling import Samples
from neural_ivp.reporting.style import COLOURS, INK, legend_on_top, new_figure


def draw(samples: Samples) -> Drawing | None:
    run = samples.run
    if not run.problem.dynamics.has_lagrangian or not run.metrics.rows:
        return None
    table, target = by_epoch(samples), samples.reference_action
    action, windowed = table["action"], "step" in table
    figure, row = new_figure(1, 1 if target is None else 2, height=2.3, fit_labels=False)
    x = epoch_axis(row[0], samples, table["epoch"])(table["epoch"])
    # A wild start, or a refused window, would flatten everything else.
    ends = [action[-1]] if target is None else [action[-1], target]
    finite = action[np.isfinite(action)]
    ruler = Ruler.linear(np.percentile(finite, [2, 98]) if len(finite) > 100 else finite, ends)
    ruler.apply(row[0], "y", "action S")
    curve(row[0], x, ruler(action), color=COLOURS[0], label="networks")
    caption = "The action, S = ∫ L dt, "
    caption += "of the interval covered after each attempt." if windowed else "by epoch."
    if target is not None:
        label = f"{samples.reference_name}: S = {target:.10g}"
        row[0].axhline(float(ruler(target)), color=INK, linewidth=0.9, dashes=(4, 3), label=label)
        if windowed:
            times, own, reference = samples.running_actions
            x, difference = time_axis(samples, row[1:])(times), np.abs(own - reference)
            caption += " On the right, how far the integral up to t differs from the reference's."
        else:
            epoch_axis(row[1], samples, table["epoch"])
            difference = np.abs(action - target)
            caption += " On the right, how far it differs from the reference's."
        ruler = error_ruler(difference, including=difference[-1:].tolist())
        ruler.apply(row[1], "y", "|difference|")
        curve(row[1], x, ruler(difference), color=COLOURS[0], linewidth=1.1)
        say_if_zero(row[1], difference)
    legend_on_top(figure)
    return Drawing(figure, "Action", caption)
