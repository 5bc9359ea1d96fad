"""The linear network q = wt + b: free particle, uniform gravity and harmonic oscillator."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from neural_ivp.drawing.style import COLOURS, FAINT, GREY, INK, legend_on_top, new_figure
from paper.figures._parts import reference
from paper.runs import SavedRun
from paper.theory import harmonic_line


def bands(run: SavedRun) -> Figure:
    figure, axes = new_figure(1, 2)
    s0, v0 = run.problem.initial
    metrics, epochs = run.metrics, run.metrics["epoch"]
    for panel, name, target in zip(axes, "wb", (v0, s0), strict=True):
        low, high = metrics[f"{name}_min/q"], metrics[f"{name}_max/q"]
        panel.fill_between(epochs, low, high, alpha=0.25, linewidth=0, label="min to max")
        panel.plot(epochs, metrics[f"{name}/q"], label="mean")
        panel.axhline(target, color=INK, linestyle="--", linewidth=1, label="$v_0$ and $s_0$")
        panel.set(xlabel="epoch", ylabel=f"${name}$")
    legend_on_top(figure)
    return figure


def descent(runs: Mapping[int, SavedRun]) -> Figure:
    """`runs` is keyed by seed."""
    figure, (axes,) = new_figure(height=4.5)
    s0, v0 = next(iter(runs.values())).problem.initial
    w, b = np.meshgrid(np.linspace(v0 - 3.5, v0 + 3.5, 200), np.linspace(-1.2, s0 + 0.6, 200))
    cost = (w - v0) ** 2 + (b - s0) ** 2
    lines = axes.contour(w, b, cost, levels=[0.1, 0.5, 1, 2, 4, 6, 9, 13, 18], colors=FAINT)
    axes.clabel(lines, fmt="%g", fontsize=8, colors=GREY)
    for seed, run in runs.items():
        path = run.metrics["w/q"], run.metrics["b/q"]
        axes.plot(*path, marker="o", markersize=3.5, markevery=100, label=f"seed {seed}")
    axes.plot(v0, s0, "*", color=INK, markersize=12, label="$(v_0, s_0)$")
    axes.set(xlabel="$w$", ylabel="$b$", aspect="equal")
    axes.grid(False)
    legend_on_top(figure)
    return figure


def residual(run: SavedRun) -> Figure:
    figure, (path, difference) = new_figure(1, 2)
    true = reference(run)[0]
    path.plot(run.t, run.state[0], label="network")
    path.plot(run.t, true, "--", color=INK, linewidth=1, label="true solution")
    path.set(xlabel="$t$", ylabel="$q$")
    difference.plot(run.t, run.state[0] - true)
    difference.set(xlabel="$t$", ylabel="network − true")
    legend_on_top(figure)
    return figure


def harmonic(runs: Sequence[SavedRun]) -> Figure:
    figure, (signed, sizes) = new_figure(1, 2)
    s0, v0 = runs[0].problem.initial
    durations = np.array([run.problem.time[1] for run in runs])
    curve = np.geomspace(durations.min(), durations.max(), 600)
    learnt = np.array([run.state[::-1, 0] for run in runs]).T  # w = q̇(0) and b = q(0)
    for name, theory, points, colour in zip(
        "wb", harmonic_line(s0, v0, curve), learnt, COLOURS, strict=False
    ):
        for panel, shown in ((signed, np.positive), (sizes, np.abs)):
            panel.plot(curve, shown(theory), color=colour, label=f"${name}$, closed form")
            panel.plot(durations, shown(points), "o", color=colour, label=f"${name}$, learnt")
    signed.set(xscale="log", xlabel="$T$", ylabel="$w$, $b$")
    sizes.set(xscale="log", yscale="log", xlabel="$T$", ylabel="$|w|$, $|b|$")
    legend_on_top(figure)
    return figure
