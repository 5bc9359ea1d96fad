"""The look of every figure, and its way to PNG. Nothing here uses pyplot or needs a screen.

with styled():
    figure, axes = new_figure(1, 2)
    axes[0].plot(x, y, label=plain(name))
    png = to_png(figure)
"""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK, GREY, FAINT = "#1c2127", "#7a838e", "#c5cbd3"
PALE_BLUE = "#4aa3dc"  # for a wide line, on which a dashed one must show
WIDTH = 9.0  # inches

_DPI = 130
_STYLE: dict[str, Any] = {
    "agg.path.chunksize": 2000,  # Agg's time grows faster than a path's length, and it can overflow
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 10,
    "grid.color": "#e9ecef",
    "grid.linewidth": 0.6,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "xtick.labelsize": 9,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
    "ytick.labelsize": 9,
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
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, and its axes row by row.

    Args:
        height: Of each row's axes, in inches.
        fit_labels: Measure the labels to make room for them. Without it the figure is drawn in
            half the time, with margins for short tick labels and one line of legend on top.
    """
    heights = list(height) if isinstance(height, Sequence) else [height] * rows
    left, right, top, bottom, across, down = 0.9, 0.25, 0.45, 0.55, 0.95, 0.2 if share_x else 0.65
    total = top + sum(heights) + down * (rows - 1) + bottom
    grid: dict[str, Any] = {"height_ratios": heights}
    if not fit_labels:
        grid |= {
            "left": left / WIDTH,
            "right": 1 - right / WIDTH,
            "top": 1 - top / total,
            "bottom": bottom / total,
            "wspace": across * columns / (WIDTH - left - right - across * (columns - 1)),
            "hspace": down * rows / sum(heights),
        }
    with styled():
        figure = Figure((WIDTH, total), _DPI, layout="constrained" if fit_labels else None)
        axes = figure.subplots(rows, columns, sharex=share_x, squeeze=False, gridspec_kw=grid)
    return figure, list(axes.flat)


def legend_on_top(figure: Figure) -> None:
    """One line of legend for all the figure's axes, each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        place: Any = "outside upper center" if figure.get_layout_engine() else "upper center"
        figure.legend(
            entries.values(), entries.keys(), loc=place, ncols=len(entries), columnspacing=1.4
        )


def plain(text: str) -> str:
    """A user's text, such that matplotlib neither reads $...$ as TeX nor hides a leading _."""
    text = text.encode(errors="replace").decode().replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def to_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with styled():
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
