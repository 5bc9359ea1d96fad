"""The cost during training, and the residuals that it is made of."""

import numpy as np
from matplotlib.axes import Axes

from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.figures._parts import (
    by_epoch,
    coordinate_lines,
    epoch_axis,
    say_if_zero,
)
from neural_ivp.reporting.rulers import Array, Ruler, curve
from neural_ivp.reporting.sampling import Samples
from neural_ivp.reporting.style import INK, legend_on_top, new_figure

_RESIDUALS = {
    "ode_rms": "RMS of the ODE residual",
    "position_residual": "initial position residual",
    "velocity_residual": "initial velocity residual",
}
_FEW = 80  # attempts at a window; up to this many, each gets a marker


def draw(samples: Samples) -> Drawing | None:
    metrics, coordinates = samples.run.metrics, samples.run.problem.coordinates
    if not metrics.rows:
        return None
    table, windowed = by_epoch(samples), "step" in metrics.columns
    kinds = [kind for kind in _RESIDUALS if any(f"{kind}/{name}" in table for name in coordinates)]
    rows, columns = (2, 2) if len(kinds) == 3 else (1, 3)
    figure, panels = new_figure(rows, columns, height=2.1, fit_labels=False)
    epochs = [epoch_axis(axes, samples, table["epoch"]) for axes in panels][-1]
    x = epochs(table["epoch"])
    marker = {"marker": "o", "markersize": 2.5} if windowed and len(x) <= _FEW else {}
    ruler = _cost(panels[0], samples, epochs) if windowed else _ruler(samples, table["cost"])
    ruler.apply(panels[0], "y", "cost")
    curve(panels[0], x, ruler(table["cost"]), color=INK, linewidth=1.1, **marker)
    if ruler.logarithmic:
        say_if_zero(panels[0], table["cost"])
    for axes, kind in zip(panels[1:], kinds, strict=True):
        series = {
            name: table[f"{kind}/{name}"] for name in coordinates if f"{kind}/{name}" in table
        }
        ruler = Ruler.log(*series.values(), decades=24)
        ruler.apply(axes, "y", _RESIDUALS[kind])
        styles = coordinate_lines(coordinates)
        for name, values in series.items():
            curve(axes, x, ruler(values), **styles[name] | marker)
        say_if_zero(axes, *series.values())
    legend_on_top(figure)
    caption = "The cost, and each coordinate's residuals, by epoch."
    if windowed:
        caption = (
            "The cost, and each coordinate's residuals, at the end of each attempt at a window. "
            "Grey shows the Gauss–Newton steps that led there. The peaks are mostly windows that "
            "were refused and tried again shorter."
        )
    return Drawing(figure, "Cost", caption)


def _ruler(samples: Samples, cost: Array) -> Ruler:
    """With `cost=action` the cost can have either sign."""
    return Ruler.linear(cost) if samples.run.settings.cost.name == "action" else Ruler.log(cost)


def _cost(axes: Axes, samples: Samples, epochs: Ruler) -> Ruler:
    """Draw the steps within each attempt, leading up to its epoch."""
    table = samples.run.metrics.table()
    _, attempt, steps = np.unique(table["epoch"], return_inverse=True, return_counts=True)
    x = table["epoch"] - 0.8 * (1 - (table["step"] + 1) / steps[attempt])
    ruler = Ruler.log(table["cost"], decades=48)
    breaks = np.flatnonzero(table["step"] == 0)
    x, y = (
        np.insert(epochs(x), breaks, epochs(x)[breaks]),
        np.insert(ruler(table["cost"]), breaks, np.nan),
    )
    curve(axes, x, y, color="#c5cbd3", linewidth=0.7)
    return ruler
