"""The probabilistic activations and the distributions that they come from."""

import torch
from matplotlib.figure import Figure

from neural_ivp.drawing.style import COLOURS, new_figure
from neural_ivp.networks.activations import ACTIVATIONS, Probabilistic

_NAMES = ("ReLU", "GELU", "SechLU", "CauchyLU", "LaplaceLU", "Mish")
_TITLES = ("$p(x)$", r"$\phi(x)$", r"$A(x) = x\,\phi(x)$", "$A'(x)$")
_LIMITS = ((-0.03, 0.56), (-0.06, 1.06), (-0.7, 4.2), (-0.25, 1.25))


def activations() -> Figure:
    figure, axes = new_figure(len(_NAMES), len(_TITLES), height=1.2, share_x=True)
    x = torch.linspace(-4, 4, 801, dtype=torch.float64)
    for row, (name, colour) in enumerate(zip(_NAMES, COLOURS, strict=True)):
        activation = ACTIVATIONS[name.lower()]
        assert isinstance(activation, Probabilistic)
        cdf = activation.cdf(x)
        density, _, _ = activation.density(x, cdf)
        value, slope, _, _ = activation(x)
        panels = axes[4 * row : 4 * row + 4]
        for panel, curve, limits in zip(panels, (density, cdf, value, slope), _LIMITS, strict=True):
            panel.plot(x, curve, color=colour)
            panel.set_ylim(limits)
        panels[0].set_ylabel(name)
    arrow = {"arrowstyle": "->", "color": COLOURS[0], "linewidth": 1.5, "shrinkA": 0}
    axes[0].annotate("", (0, 0.55), (0, 0), arrowprops=arrow)  # ReLU's density is Dirac's δ
    for top, bottom, title in zip(axes[:4], axes[-4:], _TITLES, strict=True):
        top.set_title(title)
        bottom.set_xlabel("$x$")
    return figure
