"""What several figures have in common: colours, the epoch axis and scales for errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import COLOURS, GREY, plain
from neural_ivp.reporting.sampling import Samples


def coordinate_lines(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A style for each coordinate. Of many, only the first and last go in the legend."""
    if len(names) <= len(COLOURS):
        return {
            name: {"color": colour, "label": plain(name), "linewidth": 1.1}
            for name, colour in zip(names, COLOURS, strict=False)
        }
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(names)))
    labels = {names[0]: f"{plain(names[0])} (first)", names[-1]: f"{plain(names[-1])} (last)"}
    return {
        name: {"color": shade, "label": labels.get(name), "linewidth": 0.6}
        for name, shade in zip(names, shades, strict=True)
    }


def epoch_axis(axes: Axes, samples: Samples, epochs: Array) -> AxisScale:
    windowed = "step" in samples.run.metrics.columns
    scale = AxisScale.linear([0, 1], epochs, margin=0.02)
    scale.apply(axes, "x", "attempt at a window" if windowed else "epoch", whole=True)
    return scale


def error_scale(*errors: Array, including: Sequence[float] = ()) -> AxisScale:
    """A logarithmic scale that the dips, where an error changes sign, don't stretch."""
    scale = AxisScale.log(*errors, including)
    positive = [part[part > 0] for part in errors]
    floors = [np.percentile(part, 3, method="lower") for part in positive if len(part)]
    peaks = [part[np.isfinite(part)].max(initial=0) for part in positive]
    return replace(scale, low=max(scale.low, AxisScale.log(floors, peaks, including).low - 0.5))


def say_if_zero(axes: Axes, *values: Array) -> None:
    """Explain a logarithmic panel that has nothing in it."""
    if not any(((part > 0) & np.isfinite(part)).any() for part in values):
        text = "exactly zero" if any((part == 0).any() for part in values) else "not finite"
        axes.text(0.5, 0.5, text, color=GREY, ha="center", va="center", transform=axes.transAxes)
