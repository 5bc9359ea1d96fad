"""What several figures of a batch draw on."""

from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp.batches.columns import last_values, sampled
from neural_ivp.batches.run import BatchRun
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.curves import Curves
from neural_ivp.drawing.families import is_winding_angle, wrapped
from neural_ivp.drawing.style import COLOURS, GREY, INK, MISS, plain
from neural_ivp.expressions.syntax import dotted
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.quantities import find_quantities

MISSED: dict[str, Any] = {"color": MISS, "marker": "x", "linestyle": "", "label": "missed"}
UNSTOPPED: dict[str, Any] = {
    **{"marker": "o", "linestyle": "", "markerfacecolor": "white", "markeredgecolor": INK},
    **{"markeredgewidth": 0.8, "label": "time ran out before a stop"},
}

_SHADES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 256)))  # yellow would not show
_FLAT = 1e-7  # of its size; a value that varies less between members is the same for all
_MOST_FINALS = 6


class Grid(NamedTuple):
    """Every combination of two varied values. The one with more levels comes first."""

    names: tuple[str, str]
    levels: tuple[Array, Array]  # increasing
    members: Indices  # (levels of the first, levels of the second)


class Scan:
    """A batch, as results against what was varied.

    Attributes:
        varied: The values that differ between the members.
        titles: Their names as a figure gives them.
    """

    def __init__(self, run: BatchRun) -> None:
        self.run, self.members, self.problem = run, run.members, run.members.problem
        self.converged = run.members.converged
        self.varied = {name: v for name, v in run.members.family.values.items() if np.ptp(v) > 0}
        self.titles = {
            q.name: q.name if q.component is None else f"initial {q.name}"
            for q in find_quantities(list(self.varied), self.problem.quantities)
        }
        self.layout = Layout(self.problem.orders)

    def kinds(self) -> list[tuple[Mask, dict[str, Any]]]:
        """The members that converged, globally and only locally, and the style of their dots."""
        local = self.members.only_local
        dot = {"marker": "o", "linestyle": "", "markeredgewidth": 0, "ms": dot_size(len(local))}
        kinds = [
            (self.converged & ~local, dot | {"color": COLOURS[0], "label": "converged"}),
            (local, dot | {"color": GREY, "label": "within tolerance only locally"}),
        ]
        return [(members, style) for members, style in kinds if members.any()]

    @cached_property
    def grid(self) -> Grid | None:
        if len(self.varied) != 2:
            return None
        first, second = sorted(self.varied, key=lambda name: -len(np.unique(self.varied[name])))
        a, b = self.varied[first], self.varied[second]
        levels = np.unique(a), np.unique(b)
        shape = len(levels[0]), len(levels[1])
        if not shape[0] * shape[1] == len(a) == len(np.unique(a + 1j * b)):
            return None
        return Grid((first, second), levels, np.lexsort((b, a)).reshape(shape))

    @cached_property
    def unstopped(self) -> Mask:
        """Those that reached the end of the interval while others stopped, and so end otherwise."""
        unstopped = self.converged & bool(self.members.stopped_by)
        unstopped[list(self.members.stopped_by)] = False
        return unstopped

    @property
    def caveat(self) -> str:
        """To end the caption of a figure that shows late values."""
        if not (count := self.members.only_local.sum()):
            return ""
        return f" With verdict=local, {count:,} members' late values are typical, but not true."

    @cached_property
    def finals(self) -> dict[str, Array]:
        """Last values that differ between converged members: time, outputs, then the state."""
        problem, last = self.problem, last_values(self.members)
        positions = problem.coordinates[: problem.visible]
        rates = (dotted(q, 1) for q, n in zip(positions, problem.orders, strict=False) if n == 2)
        names = problem.variable, *problem.outputs, *positions, *rates
        finals: dict[str, Array] = {}
        for name in names:
            values = last[name][self.converged & np.isfinite(last[name])]
            # A coordinate that a stop pins at zero differs only by rounding.
            if len(values) and np.ptp(values) > _FLAT * max(np.abs(values).max(), self._size(name)):
                finals[f"final {name}"] = last[name]
            if len(finals) == _MOST_FINALS:
                break
        return finals

    @cached_property
    def recorded(self) -> tuple[int, Indices, Array] | None:
        """The busiest event that is only recorded, its firings' members, and their states.

        Members that missed are left out.
        """
        events, (owners, firings) = self.problem.events, self.members.firings
        kept = self.converged[owners]
        counts = np.bincount(firings.events[kept], minlength=len(events))
        counts[[i for i, event in enumerate(events) if event.resets or event.stop]] = 0
        if counts.max(initial=0) < 5 * max(self.converged.sum(), 1):
            return None
        kept &= firings.events == counts.argmax()
        return int(counts.argmax()), owners[kept], firings.states[:, kept]

    def component(self, index: int, owners: Indices, states: Array) -> tuple[str, Array]:
        """The name and values of a component of the state. An angle that goes round is wrapped."""
        coordinate, values = int(self.layout.coordinate[index]), states[index]
        name = dotted(self.problem.coordinates[coordinate], int(self.layout.derivative[index]))
        if index == coordinate and np.ptp(values) > 2 * np.pi:
            farthest = self.members.alone(int(owners[np.abs(values).argmax()]))
            if is_winding_angle(Curves(*farthest, self.run.result), index):
                return name, wrapped(values)
        return name, values

    def _size(self, name: str) -> float:
        """Of a column, well before the members' runs end."""
        if name == self.problem.variable:
            return 0.0
        return float(np.nan_to_num(np.abs(self._earlier[name]), posinf=0.0).max())

    @cached_property
    def _earlier(self) -> dict[str, Array]:
        some = self.members.select(evenly(np.flatnonzero(self.converged), 50))
        return sampled(some, some.extents @ np.array([[0.8, 0.5], [0.2, 0.5]]))


def evenly(members: Indices, most: int) -> Indices:
    """At most so many, evenly spaced."""
    places = np.linspace(0, len(members) - 1, min(most, len(members))).round().astype(int)
    return members[places]


def scale_of(values: Array, margin: float = 0.06) -> AxisScale:
    """For a varied value: logarithmic if it is spread evenly over decades."""
    if (
        values.min() > 0
        and values.max() > 100 * values.min()
        and np.median(values) < values.max() / 10
    ):
        return AxisScale.log(values)
    return AxisScale.linear(values, margin=margin)


def dot_size(count: int) -> float:
    return float(np.clip(40 / max(count, 1) ** 0.4, 1.0, 5.0))


def colour_bar(
    figure: Figure,
    axes: Axes | list[Axes],
    scale: AxisScale,
    name: str,
    place: Literal["right", "top"] = "right",
) -> ScalarMappable:
    """Returns what colours the values that `scale` has mapped."""
    shades = ScalarMappable(Normalize(scale.low, scale.high), _SHADES)
    bar = figure.colorbar(shades, ax=axes, aspect=30, pad=0.02, location=place)
    scale.apply(bar.ax, "x" if place == "top" else "y", plain(name))
    return shades
