"""The energy's drift, or the energy itself where it need not be conserved."""

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.drawing.axis_scales import AxisScale, curve
from neural_ivp.drawing.style import COLOURS, FAINT, legend_on_top, new_figure
from neural_ivp.drawing.timeline import network_line, reference_line, time_axis
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.figures._parts import (
    error_scale,
    say_if_zero,
)
from neural_ivp.reporting.sampling import Samples


def draw(samples: Samples) -> Drawing | None:
    problem, times = samples.run.problem, samples.times
    dynamics = problem.dynamics
    if problem.equations.energy is None:
        return None
    states = samples.states
    energies = [dynamics.energy(times, states)]
    if samples.reference is not None:
        energies.append(dynamics.energy(times, samples.reference))
    name = "Lagrangian" if dynamics.has_lagrangian else "Hamiltonian"
    function = dynamics.lagrangian if dynamics.has_lagrangian else dynamics.energy
    values = function(times, states)
    frozen = function(np.full_like(times, problem.initial_time), states)
    if not np.array_equal(values, frozen, equal_nan=True):
        return _not_conserved(samples, energies, f"The {name} depends on {problem.variable}")
    if "forces" in problem.document:
        return _not_conserved(samples, energies, "Generalised forces act")
    if samples.at_jumps.any():
        return _not_conserved(samples, energies, "Events change the state")
    initial = float(dynamics.energy(problem.initial_time, samples.start))
    # An energy that is zero but for rounding is no scale to measure by.
    terms = values if dynamics.has_lagrangian else dynamics.energy(times, states / 2)
    relative = abs(initial) > 1e-9 * np.median(np.abs(terms))
    drifts = [np.abs(energy - initial) / (abs(initial) if relative else 1) for energy in energies]
    figure, (axes,) = new_figure(height=2.2, fit_labels=False)
    t, scale = time_axis(samples, [axes])(times), error_scale(*drifts)
    scale.apply(axes, "y", "|E − E₀| / |E₀|" if relative else "|E − E₀|")
    network = network_line(samples) | {"color": COLOURS[0]}
    styles = network, {"color": FAINT, "label": samples.reference_name, "zorder": 1.9}
    for drift, style in zip(drifts, styles, strict=False):
        curve(axes, t, scale(drift), **style | {"linewidth": 0.9})
    say_if_zero(axes, *drifts)
    legend_on_top(figure)
    caption = (
        f"The true motion conserves the energy E₀ = {initial:.10g}. The cost has no term for it, "
        "so its drift is an independent check."
    )
    return Drawing(figure, "Energy drift", caption)


def _not_conserved(samples: Samples, energies: list[Array], reason: str) -> Drawing:
    figure, column = new_figure(len(energies), height=1.8, share_x=True, fit_labels=False)
    t, scale = time_axis(samples, column)(samples.times), AxisScale.linear(*energies)
    scale.apply(column[0], "y", "E")
    curve(column[0], t, scale(energies[0]), **network_line(samples))
    if len(energies) == 2:
        curve(column[0], t, scale(energies[1]), **reference_line(samples))
        difference = np.abs(energies[0] - energies[1])
        scale = error_scale(difference)
        scale.apply(column[1], "y", "|difference|")
        curve(column[1], t, scale(difference), linewidth=0.9)
        say_if_zero(column[1], difference)
    legend_on_top(figure)
    caption = f"{reason}, so the true motion need not conserve the energy."
    return Drawing(figure, "Energy", caption)
