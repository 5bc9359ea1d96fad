"""Figures that compare the jobs of any multirun."""

import csv
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import LogLocator, MaxNLocator

from neural_ivp.drawing.style import COLOURS, GREY, MISS, legend_on_top, new_figure, plain
from neural_ivp.sweeping.summary import Row, is_scan, short

# A logarithmic axis has no place for an error of exactly zero.
FLOOR = 1e-17
_LISTED = 20
_COLOUR_OF = {"converged": COLOURS[0], "not_converged": MISS}
_LINE = 34  # characters of a label, beside which a phone still has room for the plot


class Drawing(NamedTuple):
    name: str
    figure: Figure
    caption: str


def comparison_figures(rows: Sequence[Row]) -> Iterator[Drawing]:
    """`rows` are ranked, problem by problem."""
    if measured := [row for row in rows if row.error is not None][:_LISTED]:
        yield _errors(measured)
    # A batch has neither a cost nor one path to draw.
    leaders = sorted(rows, key=lambda row: row.rank)
    lone = (row for row in leaders if not (row.folder / "members.csv").exists())
    trained = (row for row in lone if (row.folder / "metrics.csv").exists())
    if best := [row for row, _ in zip(trained, COLOURS, strict=False)]:
        yield _curves(best, "first" if is_scan(rows) else "best")


def _labels(rows: Sequence[Row]) -> tuple[str, list[str]]:
    """Each job by its values. Where these leave no room for their keys, a heading has the keys."""
    heading, labels = "", [row.label() or row.entry.name for row in rows]
    if max(map(len, labels)) > _LINE:
        heading = ", ".join(rows[0].entry.values)
        labels = [", ".join(map(_briefly, row.entry.values.values())) for row in rows]
    # A search may try the same values twice.
    numbered = (
        f"{label} (job {row.number})" if labels.count(label) > 1 else label
        for row, label in zip(rows, labels, strict=True)
    )
    return heading, [plain(label) for label in numbered]


def _briefly(value: str) -> str:
    text = short(value, digits=3)
    return text if len(text) <= _LINE else f"…{text[1 - _LINE :]}"  # a path's end says most


def _head(figure: Figure, heading: str) -> None:
    if heading and figure.legends:
        title = plain(textwrap.fill(f"Jobs by {heading}", 70))
        figure.legends[0].set_title(title, FontProperties(size=10))
        width, height = figure.get_size_inches()
        figure.set_size_inches(width, height + 0.2 * (title.count("\n") + 1))


def _errors(rows: Sequence[Row]) -> Drawing:
    heading, labels = _labels(rows)
    labels = [textwrap.fill(label, _LINE) for label in labels]
    lines = max(label.count("\n") + 1 for label in labels)
    figure, (errors, times) = new_figure(1, 2, height=0.4 + (0.07 + 0.17 * lines) * len(rows))
    for place, row in enumerate(rows):
        colour = _COLOUR_OF.get(row.status, GREY)
        errors.plot(max(row.error or 0, FLOOR), place, "o", color=colour, label=row.status)
        times.barh(place, row.result.seconds or 0, 0.5, color=colour)
    errors.set(xscale="log", xlabel="error", yticks=range(len(rows)), yticklabels=labels)
    low, high = np.log10(errors.get_xlim())
    errors.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    errors.xaxis.set_major_locator(LogLocator(numticks=4))
    errors.tick_params(which="minor", bottom=False, labelbottom=False)
    times.set(xlabel="seconds", xlim=(0, None), yticks=[], axisbelow=True)
    for axes in (errors, times):
        axes.set_ylim(len(rows) - 0.5, -0.5)
    legend_on_top(figure)
    _head(figure, heading)
    return Drawing("errors", figure, "The jobs' errors and training times, in the table's order.")


def _curves(rows: Sequence[Row], which: str) -> Drawing:
    figure, (costs, paths) = new_figure(1, 2)
    heading, labels = _labels(rows)
    variables, names = set(), set()
    for rank, (row, colour) in enumerate(zip(rows, COLOURS, strict=False)):
        if metrics := _columns(row.folder / "metrics.csv", ("epoch", "cost")):
            # gauss_newton has several rows to an epoch. The last is the one that counts.
            last = np.diff(metrics["epoch"], append=np.inf) != 0
            cost = np.where(metrics["cost"] > 0, metrics["cost"], np.nan)
            costs.plot(
                metrics["epoch"][last], cost[last], color=colour, linewidth=1, label=labels[rank]
            )
        if solution := _columns(row.folder / "solution.csv"):
            (variable, times), (name, values) = solution.items()
            width = max(3.5 - 0.6 * rank, 0.8)  # so that paths that agree all show
            paths.plot(times, values, color=colour, linewidth=width)
            variables.add(variable)
            names.add(name)
    costs.set(xlabel="epoch", ylabel="cost")
    costs.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    if any(np.isfinite(line.get_ydata()).any() for line in costs.lines):
        costs.set_yscale("log")
    paths.set_xlabel(plain(" or ".join(sorted(variables))))
    paths.set_ylabel(plain(names.pop()) if len(names) == 1 else "first coordinate")
    legend_on_top(figure)
    _head(figure, heading)
    return Drawing("curves", figure, f"The cost and the first coordinate of the {which} jobs.")


def _columns(path: Path, names: Sequence[str] = ()) -> dict[str, np.ndarray]:
    """The named columns of a run's CSV, or else its first two. Empty if it has no rows."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            header = next(lines := csv.reader(file))
            places = [header.index(name) for name in names] or [0, 1]
            table = np.array([[float(line[i] or "nan") for i in places] for line in lines])
    except (FileNotFoundError, StopIteration, ValueError, IndexError):
        return {}
    table[~(np.abs(table) < 1e150)] = np.nan  # the range of a diverged run overflows an axis
    return {header[i]: table[:, k] for k, i in enumerate(places)} if len(table) else {}
