"""Gather the figures on one page, each with the runs that it shows."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from matplotlib.figure import Figure

from neural_ivp.drawing.style import styled, to_png
from neural_ivp.reporting.page import Page
from paper.figures import henon, linear, pendulum
from paper.figures.activations import activations
from paper.runs import DESCENT_SEEDS, GRIDS, HARMONIC_TIMES, ORBITS, PENDULUMS, TOO_LONG, SavedRun

_SOURCE = "After Griffiths, Wrathmall and Gardiner, Phys. Rev. E 111, 055302 (2025)"
_MEDIANS = "Each curve is a median over short stretches of epochs."


class Gallery(Page):
    """A page that also leaves each figure in `folder`, as a file of its own."""

    def __init__(self, folder: Path) -> None:
        super().__init__("The paper's figures", _SOURCE)
        self.folder = folder

    def show(self, name: str, figure: Figure, caption: str) -> None:
        png = to_png(figure)
        (self.folder / f"{name}.png").write_bytes(png)
        self.figure(png, caption)

    def list_runs(self, runs: Iterable[SavedRun]) -> None:
        keys = ("epochs", "cost", "reference_error", "status")
        self.table(
            ("Overrides", "Epochs", "Cost", "Error", "Status"),
            [(" ".join(run.overrides), *(run.result[key] for key in keys)) for run in runs],
        )


def write_page(runs: Mapping[str, SavedRun], folder: Path, quick: bool) -> Path:
    page = Gallery(folder)
    if quick:
        page.notice("Quick mode.", "The runs are cut short, so these are not results.", "bad")
    page.paragraph(
        "To make a run alone, give its overrides to python train.py. An error is the largest "
        "distance from SciPy's solution, relative to the coordinate's largest value."
    )
    with styled():
        _lines(page, runs)
        _pendulum(page, runs)
        _orbits(page, runs)
        page.heading("Activations")
        caption = "Density, distribution function, activation and slope, at ρ = 1."
        page.show("activations", activations(), caption)
    path = folder / "index.html"
    path.write_text(page.html(), encoding="utf-8")
    return path


def _lines(page: Gallery, runs: Mapping[str, SavedRun]) -> None:
    descents = {seed: runs[f"descent_{seed}"] for seed in DESCENT_SEEDS}
    for name, title in (("free_particle", "Free particle"), ("gravity", "Uniform gravity")):
        page.heading(title)
        caption = "The weight and bias of 250 linear networks q = wt + b, under gradient descent."
        page.show(f"{name}_bands", linear.bands(runs[name]), caption)
        if name == "free_particle":
            caption = "Single networks descend the contours of the cost. Dots are 100 epochs apart."
            page.show("free_particle_descent", linear.descent(descents), caption)
        caption = "The mean of the 250 networks against the true solution."
        page.show(f"{name}_residual", linear.residual(runs[name]), caption)
        page.list_runs([runs[name], *(descents.values() if name == "free_particle" else ())])

    page.heading("Harmonic oscillator")
    lines = [runs[f"harmonic_{duration}"] for duration in HARMONIC_TIMES]
    caption = "The line of least cost on [0, T], for s0 = 0.5 and v0 = 1. Each point is one run."
    page.show("harmonic", linear.harmonic(lines), caption)
    page.paragraph("A line can't follow a curve, so these runs miss the tolerance.")
    page.list_runs(lines)


def _pendulum(page: Gallery, runs: Mapping[str, SavedRun]) -> None:
    swings = {name: runs[f"pendulum_{name}"] for name in PENDULUMS}
    page.heading("Pendulum")
    caption = "The phase portrait by Adam, with the angle modulo 2π. The unstable one is the dot."
    page.show("pendulum_portrait", pendulum.portrait(swings), caption)
    caption = f"The terms of the cost. The legends number the presets. {_MEDIANS}"
    page.show("pendulum_metrics", pendulum.metrics(swings), caption)
    page.list_runs(swings.values())
    page.paragraph(
        "The open and the unstable trajectories above last for one turn. These are the same "
        "presets on the interval of the closed ones."
    )
    page.list_runs(runs[f"long_{name}"] for name in TOO_LONG)


def _orbits(page: Gallery, runs: Mapping[str, SavedRun]) -> None:
    for name, energy in zip(ORBITS, ("1/6", "1/12"), strict=True):
        grids = {steps: runs[f"{name}_{steps}"] for steps in GRIDS}
        page.heading(f"Hénon–Heiles, E = {energy}")
        caption = f"The orbit by Adam, with N_T = {GRIDS[0]}."
        page.show(f"{name}_orbit", henon.orbit(grids[GRIDS[0]]), caption)
        caption = f"The action, as the paper sums it, and the terms of the cost. {_MEDIANS}"
        page.show(f"{name}_metrics", henon.metrics(grids), caption)
        page.list_runs(grids.values())
