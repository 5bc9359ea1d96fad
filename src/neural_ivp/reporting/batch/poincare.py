"""Poincaré sections of all members, each coloured by its largest Lyapunov exponent."""

from fractions import Fraction

import numpy as np

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.style import GREY, new_figure, plain
from neural_ivp.reporting.batch.scan import Scan, colour_bar, dot_size
from neural_ivp.reporting.figures import Drawing

_MOST_PANELS = 4
_FLAT = 1e-6  # of the natural size; a component that varies less lies in the section


def draw(scan: Scan) -> Drawing | None:
    if scan.recorded is None or (plane := _plane(scan, scan.recorded[2])) is None:
        return None
    event, owners, states = scan.recorded
    (across, x), (up, y) = (scan.component(index, owners, states) for index in plane)
    scales = AxisScale.linear(x), AxisScale.linear(y)
    groups, exponents = _groups(scan, owners), scan.members.exponents[owners]
    figure, panels = new_figure(1, len(groups), height=4.2 if len(groups) == 1 else 2.7)
    growth = AxisScale.linear(exponents, [0.0], margin=0.0)
    shades = colour_bar(figure, panels, growth, "largest Lyapunov exponent")
    colours = shades.to_rgba(growth(exponents))
    for axes, (title, own) in zip(panels, groups.items(), strict=True):
        known, area = own & np.isfinite(exponents), (0.8 * dot_size(own.sum())) ** 2
        for part, colour in ((own & ~known, GREY), (known, colours[known])):
            axes.scatter(scales[0](x[part]), scales[1](y[part]), area, color=colour, linewidths=0)
        scales[0].apply(axes, "x", plain(across))
        scales[1].apply(axes, "y", plain(up))
        axes.set_title(plain(title))
        axes.grid(False)
        axes.label_outer()
    name = scan.problem.events[event].name
    caption = (
        f"The state each time that {name} fires, in every member that converged. A regular orbit's "
        "exponent falls towards zero as the interval grows."
    )
    return Drawing(figure, "Poincaré section", caption)


def _plane(scan: Scan, states: Array) -> tuple[int, int] | None:
    """Two components of the state that vary in the section: a position and its rate if possible."""
    problem, layout = scan.problem, scan.layout
    varies = np.ptp(states, axis=1) > _FLAT * problem.natural_scales.state
    varies &= layout.coordinate < problem.visible
    names, momenta = problem.coordinates, problem.document.get("momenta", {})
    pairs = [(int(i), int(layout.driven[i])) for i in layout.second]
    pairs += [(names.index(q), names.index(p)) for q, p in momenta.items() if {q, p} <= {*names}]
    if len(free := np.flatnonzero(varies).tolist()) >= 2:
        pairs.append((free[0], free[1]))
    return next((pair for pair in pairs if varies[list(pair)].all()), None)


def _groups(scan: Scan, owners: Indices) -> dict[str, Mask]:
    """A panel for each value of the first varied name, if it has only a few, as an energy may."""
    if len(scan.varied) > 1:
        name, values = next(iter(scan.varied.items()))
        if len(levels := np.unique(values)) <= _MOST_PANELS:
            groups = {
                f"{scan.titles[name]} = {_short(level)}": values[owners] == level
                for level in levels
            }
            if len(groups) == len(levels):
                return groups
    return {"": np.ones(len(owners), bool)}


def _short(value: float) -> str:
    """As a simple fraction if that is exact and the shorter: 1/12, but 0.5."""
    decimal, fraction = f"{value:.4g}", Fraction(value).limit_denominator(100)
    return min(decimal, str(fraction), key=len) if float(fraction) == value else decimal
