"""A run's figures.

To add one, write a module here with `draw(samples) -> Drawing | None`, which returns None for a
run that it doesn't apply to, and name it in `FIGURES`. The folder, the page and W&B follow.
"""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neural_ivp.pipeline import Run

# In the page's order. Names, not imports: a job that is being killed can't wait for matplotlib.
FIGURES = (
    "measurements",
    "audit",
    "trajectory",
    "action_spectrum",
    "detail",
    "section",
    "path",
    "orbits",
    "profiles",
    "energy",
    "cost",
    "action",
    "parameters",
)


class Drawing(NamedTuple):
    figure: "Figure"
    title: str
    caption: str


class Picture(NamedTuple):
    name: str  # of its module and its file
    png: bytes
    title: str
    caption: str


def draw_figures(run: "Run") -> tuple[list[Picture], list[str]]:
    """The figures that apply to `run`, and a sentence for each one that couldn't be drawn."""
    from neural_ivp.reporting.sampling import Samples

    return draw_each(__name__, FIGURES, Samples(run))


def draw_each(
    package: str, names: tuple[str, ...], samples: object
) -> tuple[list[Picture], list[str]]:
    """The same for the modules of any package, whose `draw` takes `samples`."""
    from neural_ivp.drawing.style import styled, to_png

    pictures, failures = [], []
    with styled(), np.errstate(all="ignore"):
        for name in names:
            try:
                if drawing := import_module(f"{package}.{name}").draw(samples):
                    png = to_png(drawing.figure)
                    pictures.append(Picture(name, png, drawing.title, drawing.caption))
            except Exception as error:  # the verdict stands, whatever happens to a figure
                failures.append(f"{name}.png couldn't be drawn: {type(error).__name__}: {error}")
    return pictures, failures
