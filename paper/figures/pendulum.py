"""The pendulum's nine trajectories."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from neural_ivp._arrays import Array
from neural_ivp.drawing.style import COLOURS, INK, legend_on_top, new_figure
from paper.figures._parts import by_epoch, reference
from paper.runs import SavedRun

_METRICS = {
    "ode_rms/phi": "RMS of the ODE",
    "position_residual/phi": "initial angle's residual",
    "velocity_residual/phi": "initial velocity's residual",
}


def portrait(runs: Mapping[str, SavedRun]) -> Figure:
    figure, (axes,) = new_figure(height=5)
    for name, run in runs.items():
        kind = name.partition("_")[0]
        colour = COLOURS[("closed", "open", "unstable").index(kind)]
        if kind == "unstable":  # a single point, unless the network lets it fall
            axes.plot(*run.state[:, 0], "o", color=colour)
        axes.plot(*_wrapped(run.state), color=colour, linewidth=2.5, alpha=0.7, label=kind)
        axes.plot(*_wrapped(reference(run)), color=INK, linewidth=0.6, label="RK4")
    axes.set_xticks(np.pi * np.linspace(-1, 1, 5), ["−π", "−π/2", "0", "π/2", "π"])
    axes.set(xlabel=r"$\varphi$", ylabel=r"$\dot\varphi$")
    legend_on_top(figure)
    return figure


def metrics(runs: Mapping[str, SavedRun]) -> Figure:
    figure, axes = new_figure(3, 3, height=2.1)
    for column, kind in enumerate(("closed", "open", "unstable")):
        panels = axes[column::3]
        for panel, (metric, label) in zip(panels, _METRICS.items(), strict=True):
            for name in (name for name in runs if name.startswith(kind)):
                # These two mirror the other two, whose curves they would hide.
                line = (0, (4, 4)) if name in ("open_3", "open_4") else "-"
                number = name.partition("_")[2]
                by_epoch(panel, runs[name].metrics[metric], lw=1.1, ls=line, label=number)
            panel.set(yscale="log", ylabel="" if column else label)
        panels[0].set_title(kind)
        panels[-1].set_xlabel("epoch")
        if kind != "unstable":
            panels[0].legend(ncols=2)
    return figure


def _wrapped(state: Array) -> Array:
    """Bring the angle into [−π, π), with a gap in the line wherever it jumps."""
    wrapped = np.array([(state[0] + np.pi) % (2 * np.pi) - np.pi, state[1]])
    jumps = np.flatnonzero(np.abs(np.diff(wrapped[0])) > np.pi) + 1
    return np.insert(wrapped, jumps, np.nan, axis=1)
