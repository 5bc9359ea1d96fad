"""The look of every figure, and its way to PNG. Nothing here uses pyplot or needs a screen.

with styled():
    figure, axes = new_figure(1, 2)
    axes[0].plot(x, y, label=plain(name))
    png = to_png(figure)
"""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's colours and two of Tol's, which colour-blind readers can tell apart. None is
# orange, since that marks a miss.
COLOURS = ("#0072b2", "#009e73", "#cc79a7", "#332288", "#56b4e9", "#999933")
MISS = "#d55e00"
INK, GREY, FAINT = "#1c2127", "#7a838e", "#c5cbd3"
PALE_BLUE = "#4aa3dc"  # for a wide line, on which a dashed one must show
WIDTH = 6.0  # inches; narrow, so that the text is still 8 pixels high on a phone

_COLUMN = 3.0  # inches; more than two columns widen the figure, and the page scrolls it
_DPI = 160
_LEGEND_LINE = 0.24  # inches
_STYLE: dict[str, Any] = {
    "agg.path.chunksize": 2000,  # Agg's time grows faster than a path's length, and it can overflow
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 11,
    "grid.color": "#e9ecef",
    "grid.linewidth": 0.6,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "xtick.labelsize": 10,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
    "ytick.labelsize": 10,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw within this. It sets the user's matplotlibrc aside, and puts it back afterwards."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        yield


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    height: float | Sequence[float] = 3.0,
    share_x: bool = False,
    fit_labels: bool = True,
    create: Callable[..., Figure] = Figure,
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, and its axes row by row.

    Args:
        height: Of each row's axes, in inches.
        fit_labels: Measure the labels to make room for them. Without it the figure is drawn in
            half the time, with margins for short tick labels.
        create: Makes the figure, as `pyplot.figure` does for one that is to be shown.
    """
    heights = list(height) if isinstance(height, Sequence) else [height] * rows
    left, right, top, bottom, across, down = 0.85, 0.2, 0.15, 0.55, 0.9, 0.2 if share_x else 0.65
    width = max(WIDTH, _COLUMN * columns)
    total = top + sum(heights) + down * (rows - 1) + bottom
    with styled():
        layout = "constrained" if fit_labels else None
        figure = create(figsize=(width, total), dpi=_DPI, layout=layout)
        axes = figure.subplots(rows, columns, sharex=share_x, squeeze=False, height_ratios=heights)
    if not fit_labels:
        figure.subplots_adjust(
            left=left / width,
            right=1 - right / width,
            top=1 - top / total,
            bottom=bottom / total,
            wspace=across * columns / (width - left - right - across * (columns - 1)),
            hspace=down * rows / sum(heights),
        )
    return figure, list(axes.flat)


def new_panels(count: int, *, height: float, first: float) -> tuple[Figure, list[Axes]]:
    """Panels in two columns. Of an odd number, the first has a row to itself, `first` high."""
    heights = [first] * (count % 2) + [height] * (count // 2)
    figure, panels = new_figure(len(heights), min(count, 2), height=heights, fit_labels=False)
    if len(panels) > count:
        panels.pop(1).remove()
        panels[0].set_subplotspec(panels[0].get_gridspec()[0, :])  # type: ignore[index]
    return figure, panels


def legend_on_top(figure: Figure, without: Sequence[str] = ()) -> None:
    """One legend for all the figure's axes, each label once. The figure grows to hold it."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        if label not in without
    }
    if not entries:
        return
    width, height = figure.get_size_inches()
    columns = _legend_columns(list(entries), width)
    added = _LEGEND_LINE * math.ceil(len(entries) / columns) + 0.05
    figure.set_size_inches(width, height + added)
    place: Any = "outside upper center"
    if not figure.get_layout_engine():
        place, kept, margins = "upper center", height / (height + added), figure.subplotpars
        figure.subplots_adjust(bottom=margins.bottom * kept, top=margins.top * kept)
    spacing: dict[str, Any] = {"columnspacing": 1.2, "handlelength": 1.5, "handletextpad": 0.5}
    figure.legend(entries.values(), entries.keys(), loc=place, ncols=columns, **spacing)


def _legend_columns(labels: list[str], width: float) -> int:
    """The most columns that fit in `width` inches, judged by the labels' lengths."""
    for rows in range(1, len(labels)):
        columns = np.array_split([len(label) for label in labels], math.ceil(len(labels) / rows))
        if sum(0.45 + 0.08 * lengths.max() for lengths in columns) <= width:
            return len(columns)
    return 1


def distinct_colours(count: int) -> list[Any]:
    """A colour for each of some curves; for many, shades in their order."""
    if count <= len(COLOURS) + 1:
        return [*COLOURS, INK][:count]
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))


def plain(text: str) -> str:
    """A user's text, such that matplotlib neither reads $...$ as TeX nor hides a leading _."""
    text = text.encode(errors="replace").decode().replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def to_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with styled():
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
