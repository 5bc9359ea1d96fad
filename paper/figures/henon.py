"""The two Hénon–Heiles orbits."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from neural_ivp.analysis.reference import rk4
from neural_ivp.drawing.style import COLOURS, INK, legend_on_top, new_figure
from neural_ivp.problem import Problem
from paper.figures._parts import by_epoch, reference
from paper.runs import SavedRun

_METRICS = {
    "ode_rms": "RMS of the ODE",
    "position_residual": "initial position's residual",
    "velocity_residual": "initial velocity's residual",
}


def rk4_action_sum(problem: Problem, steps: int) -> float:
    """The paper's Δt Σ L over all N_T + 1 points, on RK4's path with the same step."""
    t, step = np.linspace(*problem.time, steps + 1, retstep=True)
    return float(step * problem.dynamics.lagrangian(t, rk4(problem, steps)(t)).sum())


def orbit(run: SavedRun) -> Figure:
    figure, (series, plane) = new_figure(1, 2, height=3.4)
    true = reference(run)
    for index, name in enumerate("xy"):
        series.plot(run.t, run.state[index], linewidth=2.5, alpha=0.7, label=f"${name}$")
        series.plot(run.t, true[index], color=INK, linewidth=0.6)
    series.set(xlabel="$t$", ylabel="$x$, $y$")
    plane.plot(*run.state[:2], color=COLOURS[2], linewidth=2.5, alpha=0.7, label="path")
    plane.plot(*true[:2], color=INK, linewidth=0.6, label="RK4")
    plane.set(xlabel="$x$", ylabel="$y$", aspect="equal")
    legend_on_top(figure)
    return figure


def metrics(runs: Mapping[int, SavedRun]) -> Figure:
    """`runs` is keyed by N_T."""
    figure, axes = new_figure(4, 2, height=1.9, share_x=True)
    action, distance, *residuals = axes
    for (steps, run), colour in zip(runs.items(), COLOURS, strict=False):
        style = {"color": colour, "linewidth": 1.1, "label": f"$N_T$ = {steps}"}
        target = rk4_action_sum(run.problem, steps)
        by_epoch(action, run.metrics["action_sum"], **style)
        action.axhline(target, color=colour, linestyle=":", label=f"RK4, {steps} steps")
        by_epoch(distance, np.abs(run.metrics["action_sum"] - target), **style)
        columns = [f"{metric}/{name}" for metric in _METRICS for name in "xy"]
        for panel, column in zip(residuals, columns, strict=True):
            by_epoch(panel, run.metrics[column], **style)
            metric, name = column.split("/")
            panel.set_yscale("log")
            panel.set_title(f"{_METRICS[metric]}, ${name}$")
    action.set_title(r"action, $\Delta t\,\Sigma L$")
    distance.set(yscale="log")
    distance.set_title("distance from RK4's action")
    for panel in axes[-2:]:
        panel.set_xlabel("epoch")
        panel.locator_params(axis="x", nbins=5)
    legend_on_top(figure)
    return figure
