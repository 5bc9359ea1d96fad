"""The members' paths in space, where a problem moves one body."""

from neural_ivp.drawing.axis_scales import AxisScale
from neural_ivp.drawing.families import like_coordinates
from neural_ivp.drawing.style import legend_on_top, new_figure, plain
from neural_ivp.reporting.batch.paths import Paths, is_crowd
from neural_ivp.reporting.batch.scan import Scan
from neural_ivp.reporting.figures import Drawing


def draw(scan: Scan) -> Drawing | None:
    problem = scan.problem
    groups = (group for group, certain in like_coordinates(problem) if certain)
    body = next((g for g in groups if len(g) in (2, 3) and problem.orders[g[0]] == 2), None)
    if body is None or is_crowd(scan) or scan.recorded:  # a section shows long orbits better
        return None
    paths, names = Paths(scan), [problem.coordinates[index] for index in (body[0], body[-1])]
    x, y = (AxisScale.linear(paths.extent(name)) for name in names)
    across = 2 if len(paths.panels) in (2, 4) else 1
    down = len(paths.panels) // across
    figure, panels = new_figure(down, across, height=3.6 / len(paths.panels) ** 0.55, share_x=True)
    colours = paths.colours(figure, panels)
    for axes, panel in zip(panels, paths.panels, strict=True):
        paths.draw(axes, panel, x(paths.table[names[0]]), y(paths.table[names[1]]), colours)
        axes.set_title(plain(panel.title), size=10)
        x.apply(axes, "x", plain(names[0]))
        y.apply(axes, "y", plain(names[1]))
        axes.label_outer()
        if x.exponent == y.exponent and 0.25 < (x.high - x.low) / (y.high - y.low) < 4:
            axes.set_aspect("equal")
    legend_on_top(figure)
    return Drawing(figure, "Paths in space", paths.caption + scan.caveat)
