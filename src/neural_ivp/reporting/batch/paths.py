"""The members whose paths a figure shows, in panels and colours, and their sampled columns."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neural_ivp._arrays import Array, Indices
from neural_ivp.batches.columns import sampled
from neural_ivp.batches.members import Members
from neural_ivp.drawing.style import COLOURS, MISS
from neural_ivp.reporting.batch.scan import Scan, colour_bar, evenly, scale_of

POINTS = 300

_MOST_CURVES = 40
_MOST_PANELS, _MOST_IN_PANEL = 4, 9
_MOST_WINDOWS = 40  # of a typical member; a longer run shows only its beginning


class Panel(NamedTuple):
    title: str
    rows: Indices  # of the sampled columns


class Paths:
    """Of a grid, a panel for each of a few levels of one value, and colours for the other.

    Attributes:
        times: (members shown, points), from each one's beginning to its own end.
        table: The columns of solution.csv at those times.
        at_same_times: The same columns at times that all members share, for comparing them.
    """

    def __init__(self, scan: Scan) -> None:
        self._scan, self._coloured = scan, next(iter(scan.varied), None)
        groups = [("", evenly(np.arange(len(scan.members)), _MOST_CURVES))]
        if grid := scan.grid:
            self._coloured, title = grid.names[0], scan.titles[grid.names[1]]
            lines = evenly(np.arange(len(grid.levels[0])), _MOST_IN_PANEL)
            groups = [
                (f"{title} = {grid.levels[1][level]:.6g}", grid.members[lines, level])
                for level in evenly(np.arange(len(grid.levels[1])), _MOST_PANELS)
            ]
        self._shown = np.unique([own for _, own in groups])
        self.panels = [Panel(title, np.searchsorted(self._shown, own)) for title, own in groups]
        self.good = scan.converged[self._shown]
        some = scan.members.select(self._shown)
        low, high, is_cut = shown_interval(some)
        begins, ends = some.extents.clip(low, high).T
        self.times = np.linspace(begins, ends, POINTS, axis=1)
        self.at_same_times = sampled(some, np.linspace(low, high, POINTS))
        self.table = sampled(some, self.times)
        self.caption = caption(len(self._shown), len(scan.members), is_cut)

    def colours(self, figure: Figure, panels: list[Axes]) -> Any:
        """One for each member shown. This draws their colour bar."""
        if self._coloured is None:
            return np.full(len(self._shown), COLOURS[0])
        values = self._scan.varied[self._coloured]
        scale = scale_of(values, margin=0.0)
        shades = colour_bar(figure, panels, scale, self._scan.titles[self._coloured])
        return shades.to_rgba(scale(values[self._shown]))

    def draw(self, axes: Axes, panel: Panel, x: Array, y: Array, colours: Any) -> None:
        for row in panel.rows:
            if self.good[row]:
                axes.plot(x[row], y[row], color=colours[row], linewidth=1.0)
            else:
                axes.plot(x[row], y[row], color=MISS, linewidth=0.8, ls="--", label="missed")

    def extent(self, name: str) -> Array:
        """What an axis must span. Of a member that missed, and so may blow up, the nearer half."""
        values = self.table[name]
        missed = np.abs(values[~self.good])
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # one has no value
            near = missed <= np.nanmedian(missed, axis=1, keepdims=True)
        return np.concatenate((values[self.good].ravel(), values[~self.good][near]))


def is_crowd(scan: Scan) -> bool:
    """Whether quantiles say more than single paths. On a grid they would have no meaning."""
    is_random = bool(scan.run.problem.varied and scan.run.problem.varied.distributions)
    is_mixed = is_random or (len(scan.varied) > 1 and not scan.grid)
    return is_mixed and len(scan.members) > _MOST_CURVES and bool(scan.converged.any())


def shown_interval(members: Members) -> tuple[float, float, bool]:
    """Its ends, round the initial time, and whether it leaves some of the runs out."""
    low, high, start = members.extents.min(), members.extents.max(), members.problem.initial_time
    windows = np.concatenate([np.diff(block.bundle.first) for block in members.blocks])
    share = min(1.0, _MOST_WINDOWS / float(np.median(windows)))
    if share < 1:
        low, high = start + share * (low - start), start + share * (high - start)
    return low, high, share < 1


def caption(shown: int, count: int, is_cut: bool) -> str:
    text = "Every member." if shown == count else f"{shown} of the {count:,} members."
    return text + " Only the beginning is shown." * is_cut
