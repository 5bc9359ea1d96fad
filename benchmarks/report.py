"""Put the stored results into docs/performance.md, and draw its plot."""

import re
from pathlib import Path

import numpy as np

from benchmarks.peers import PEERS
from benchmarks.tables import GOAL, OURS, TABLES, curves
from neural_ivp.drawing.style import COLOURS, GREY, legend_on_top, new_figure, styled, to_png

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
_GENERATED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def write() -> None:
    PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
    PAGE.with_suffix(".png").write_bytes(plot())


def with_tables(text: str) -> str:
    """Replace what lies between each pair of markers."""
    return _GENERATED.sub(lambda found: f"{found[1]}\n{TABLES[found[2]]()}\n\n{found[3]}", text)


def plot() -> bytes:
    """Error against time. A peer is one run, and so a line; each of the other points is a run."""
    colours = dict(zip((OURS, *PEERS), COLOURS, strict=False))
    problems = curves()
    with styled():
        figure, panels = new_figure(1, len(problems))
        for axes, (problem, solvers) in zip(panels, problems.items(), strict=True):
            axes.axhline(GOAL, color=GREY, linewidth=0.8, linestyle=":")
            for solver, row in solvers.items():
                seconds, errors = np.array(row["curve"]).T
                colour = colours.get(solver, GREY)
                if solver in PEERS:
                    axes.step(seconds, errors, where="post", color=colour, label=solver)
                else:
                    axes.plot(seconds, errors, "o", markersize=4, color=colour, label=solver)
            axes.set(xscale="log", yscale="log", xlim=(3e-4, 500), ylim=(1e-15, 30))
            axes.set(title=problem, xlabel="CPU time (s)")
        panels[0].set_ylabel("error")
        legend_on_top(figure)
        return to_png(figure)
