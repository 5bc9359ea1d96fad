"""Bring any float64 data into a range that matplotlib draws well, and label the axis to match.

Matplotlib's own axes overflow near 1e300 and take anything below 1e-287 for zero, and its
logarithmic ones are slow, since each tick label goes through its TeX parser.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike, NDArray

from neural_ivp._arrays import Array

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LARGEST = float(np.finfo(np.float64).max)
_FAR = 1e3  # in lengths of the axis; a point further off the figure is drawn this far off
_BINS = 1500  # more than an axis has pixels


@dataclass(frozen=True)
class AxisScale:
    """Maps a value v to (v − offset) / 10^exponent, or to log₁₀ v. The limits are mapped ones."""

    low: float
    high: float
    offset: float = 0.0
    exponent: int = 0
    logarithmic: bool = False

    @classmethod
    def linear(cls, *data: ArrayLike, margin: float = 0.06, flat: float = 1e-9) -> "AxisScale":
        """Spans the finite `data`. A relative variation below `flat` is drawn as a constant."""
        values = _finite(data)
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        size = max(abs(low), abs(high))
        if size < 1e-305:
            return cls(-1.0, 1.0)
        if high / size - low / size <= flat:
            low, high = max(low - 0.1 * size, -_LARGEST), min(high + 0.1 * size, _LARGEST)
        offset = 0.0
        if high - low < 1e-3 * size:  # the tick labels would differ only in their last digits
            offset = round(low, -math.ceil(math.log10(high - low)))
        exponent = max(math.floor(math.log10(max(abs(low - offset), abs(high - offset)))), -307)
        exponent = 0 if -2 <= exponent <= 4 else exponent
        low, high = ((end - offset) / 10.0**exponent for end in (low, high))
        pad = margin * (high - low)
        return cls(float(low - pad), float(high + pad), float(offset), exponent)

    @classmethod
    def log(cls, *data: ArrayLike) -> "AxisScale":
        """Spans the positive `data`. Zero is off the bottom."""
        values = _finite(data)
        values = np.log10(values[values > 0])
        low, high = (float(values.min()), float(values.max())) if len(values) else (-16.0, 0.0)
        pad = 0.04 * (high - low) + 0.02
        if high - low < 2:  # so that there are two powers of ten to label
            return cls(math.floor(low) - pad, math.floor(high) + 1 + pad, logarithmic=True)
        return cls(low - pad, high + pad, logarithmic=True)

    def __call__(self, data: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            values = np.asarray(data, dtype=np.float64) - self.offset
            values = np.log10(values) if self.logarithmic else values / 10.0**self.exponent
        reach = _FAR * (self.high - self.low)
        return np.clip(values, self.low - reach, self.high + reach)

    def label(self, name: str) -> str:
        if self.offset:
            sign = "−" if self.offset > 0 else "+"
            name = f"{name} {sign} {repr(abs(self.offset)).removesuffix('.0')}"
        if self.exponent:
            name = f"({name})" if " " in name else name
            name = f"{name} / {power_of_ten(self.exponent)}"
        return name

    def apply(self, axes: Axes, which: Literal["x", "y"], name: str, whole: bool = False) -> None:
        """Set an axis's limits, ticks and label. `whole` keeps the ticks to whole numbers."""
        axis = axes.xaxis if which == "x" else axes.yaxis
        (axes.set_xlim if which == "x" else axes.set_ylim)(self.low, self.high)
        axis.set_label_text(self.label(name))
        steps = [1, 2, 3, 4, 5, 10] if self.logarithmic else [1, 2, 5, 10]
        whole = self.logarithmic or (whole and not self.exponent)
        axis.set_major_locator(MaxNLocator("auto", steps=steps, integer=whole))
        if self.logarithmic:
            axis.set_major_formatter(FuncFormatter(lambda tick, _: power_of_ten(round(tick))))


def power_of_ten(exponent: int) -> str:
    return {0: "1", 1: "10"}.get(exponent) or "10" + str(exponent).translate(_SUPERSCRIPTS)


def curve(axes: Axes, x: Array, y: Array, **style: Any) -> None:
    """Plot y against an increasing x. Both have been through their scales."""
    kept = envelope(x, y)
    if np.isfinite(y).sum() == 1:  # a line needs two points
        style = {"marker": "o", "markersize": 3} | style
    axes.plot(x[kept], y[kept], **style)


def envelope(x: Array, y: Array) -> NDArray[np.intp]:
    """The indices of the highest and lowest y in each sliver of x, and of the ends.

    These draw the same picture as all the points. Every n-th point would alias an oscillation.
    """
    if len(x) <= 4 * _BINS:
        return np.arange(len(x))
    bins = np.searchsorted(np.linspace(x[0], x[-1], _BINS + 1)[1:-1], x)
    new = np.diff(bins, prepend=-1) != 0
    starts, group = np.flatnonzero(new), np.cumsum(new) - 1
    kept = [starts, np.array([len(x) - 1])]
    for extreme in (np.fmin, np.fmax):
        hits = np.flatnonzero(y == extreme.reduceat(y, starts)[group])
        kept.append(hits[np.diff(group[hits], prepend=-1) != 0])
    return np.unique(np.concatenate(kept))


def _finite(data: tuple[ArrayLike, ...]) -> Array:
    values = np.concatenate([np.empty(0), *(np.ravel(part) for part in data)], dtype=np.float64)
    return values[np.isfinite(values)]
