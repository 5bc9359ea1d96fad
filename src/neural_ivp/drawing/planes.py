"""One quantity against another: the pieces of phase portraits, orbits and sections."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.curves import Curves


class Quantity(NamedTuple):
    name: str
    network: Array
    reference: Array | None
    initial: float
    spatial: bool = False  # a mechanical position, or a part of a complex number
    is_angle: bool = False  # wrapped to [−π, π)


def rate_name(curves: Curves, index: int) -> str:
    return f"d{curves.names[index]}/d{curves.problem.variable}"


def broken(x: Array, y: Array, gaps: np.ndarray) -> tuple[Array, Array]:
    """The points of a line with a gap after each one that `gaps` marks."""
    places = np.flatnonzero(gaps) + 1
    return np.insert(x, places, np.nan), np.insert(y, places, np.nan)


def jumps(curves: Curves) -> np.ndarray:
    """Whether an event moves the state between each time and the next."""
    return curves.at_jumps[:-1] & (np.diff(curves.times) == 0)


def to_scale(axes: Axes, x: AxisScale, y: AxisScale) -> tuple[AxisScale, AxisScale]:
    """Widen one scale so that a circular orbit looks circular, unless that wastes the panel."""
    if x.logarithmic or y.logarithmic or abs(x.exponent - y.exponent) > 5:
        return x, y
    ratio = (x.high - x.low) / (y.high - y.low) * 10.0 ** (x.exponent - y.exponent)
    ratio *= axes.bbox.height / axes.bbox.width
    if not 0.1 < ratio < 10:
        return x, y

    def widened(scale: AxisScale, factor: float) -> AxisScale:
        pad = max(factor - 1, 0) * (scale.high - scale.low) / 2
        return replace(scale, low=scale.low - pad, high=scale.high + pad)

    return widened(x, 1 / ratio), widened(y, ratio)
