"""Many coordinates as a map of index against time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.curves import Curves
from neural_ivp.drawing.style import plain
from neural_ivp.drawing.timeline import doubt

_COLUMNS, _MOST_ROWS = 700, 1000  # about as many as a panel has pixels
# Blue to green through white: the usual red would look like the mark of a miss.
_SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#332288", "#4aa3dc", "#ffffff", "#5cbf8a", "#00492f"]
)


def draw_map(
    curves: Curves, name: str | None, members: Sequence[int], axes: Axes, time: AxisScale
) -> None:
    """Draw the family `name`, or with None any coordinates, each divided by its largest size."""
    rows = np.asarray(members)[:: -(-len(members) // _MOST_ROWS)]
    scaled = time(curves.times)
    left, right = max(scaled[0], time.low), scaled[-1]
    centres = left + (right - left) * (np.arange(_COLUMNS) + 0.5) / _COLUMNS
    times = np.interp(centres, scaled, curves.times)
    values = np.hstack([curves.trajectory.positions(part)[rows] for part in np.split(times, 10)])
    if name is None:
        values /= np.maximum(np.abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)
    trusted = curves.trusted(times)
    # A blow-up must not take all the colours.
    scale = AxisScale.linear(values[:, trusted] if trusted.any() else values, margin=0)
    low, high = scale.low, scale.high
    signed = not scale.offset and min(-low, high) > 0.1 * max(-low, high)
    image = axes.imshow(
        scale(values),
        cmap=_SIGNED if signed else "viridis",
        vmin=min(low, -high) if signed else low,
        vmax=max(high, -low) if signed else high,
        extent=(left, right, -0.5, len(members) - 0.5),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        zorder=0.7,
    )
    axes.set(xlim=(time.low, time.high), ylabel=f"index of {plain(name or 'the coordinate')}")
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.grid(False)
    for edge in set(curves.valid) - set(curves.trajectory.time):  # shading hardly shows on a map
        axes.axvline(float(time(edge)), color=doubt(curves)[0], linewidth=1.5)
    label = scale.label(plain(name)) if name else "value / largest size"
    axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.03, 1)), label=label)
