"""The few parameters that have a meaning: a learnable ρ, or a linear network's w and b."""

from neural_ivp.drawing.axis_scales import AxisScale, curve, envelope
from neural_ivp.drawing.style import legend_on_top, new_figure
from neural_ivp.reporting.figures import Drawing
from neural_ivp.reporting.figures._parts import coordinate_lines, epoch_axis
from neural_ivp.reporting.sampling import Samples
from neural_ivp.solvers.metrics import is_summarised


def draw(samples: Samples) -> Drawing | None:
    settings, names = samples.run.settings, samples.run.problem.coordinates
    if not samples.run.metrics or (settings.depth and not settings.learnable):
        return None
    if is_summarised(samples.run.problem):
        names = ("max",)
    if settings.depth:
        kinds, title = {"rho": "ρ"}, "Activation width"
        caption = "Each network's learnable ρ by epoch: the geometric mean over its layers."
    else:
        kinds, title = {"w": "weight w", "b": "bias b"}, "Weight and bias"
        caption = "The parameters of q = wt + b by epoch."
        caption += " The band spans the members of the ensemble." * (settings.ensemble > 1)
    table = samples.run.metrics.by_epoch()
    figure, row = new_figure(1, len(kinds), height=2.3, fit_labels=False)
    for axes, (kind, label) in zip(row, kinds.items(), strict=True):
        x = epoch_axis(axes, samples, table["epoch"])(table["epoch"])
        family = (kind, f"{kind}_min", f"{kind}_max")
        scale = AxisScale.linear(*(table[key] for key in table if key.split("/")[0] in family))
        scale.apply(axes, "y", label)
        for name, style in coordinate_lines(names).items():
            mean = scale(table[f"{kind}/{name}"])
            curve(axes, x, mean, **style)
            if f"{kind}_min/{name}" in table:
                kept = envelope(x, mean)
                low, high = (scale(table[f"{end}/{name}"][kept]) for end in family[1:])
                axes.fill_between(x[kept], low, high, color=style["color"], alpha=0.2, linewidth=0)
    legend_on_top(figure)
    return Drawing(figure, title, caption)
