"""Write a run's folder. docs/outputs.md describes each file."""

import sys
from pathlib import Path

from neural_ivp._files import write_atomically
from neural_ivp.analysis.result import write_result
from neural_ivp.pipeline import Run
from neural_ivp.reporting.figures import FIGURES, draw_figures
from neural_ivp.reporting.run_page import run_page
from neural_ivp.reporting.tables import events_csv, metrics_csv, solution_csv
from neural_ivp.reporting.terminal import say
from neural_ivp.solvers.threads import limit_threads

OUTPUTS = (
    "solution.pt",
    "solution.csv",
    "events.csv",
    "metrics.csv",
    "report.html",
    *(f"{figure}.png" for figure in FIGURES),
)
"""What a run may write beside its result."""


def write_run(run: Run, folder: Path, figures: bool = True) -> None:
    """Write the data, then result.json, which vouches for the data, then the figures and page.

    `figures=False` leaves out the last two, for a job that has only seconds to live.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with limit_threads(run.settings.trainer.threads):
        run.solution.save(folder / "solution.pt")
        write_atomically(folder / "solution.csv", solution_csv(run))
        if run.problem.events:
            write_atomically(folder / "events.csv", events_csv(run))
        write_atomically(folder / "metrics.csv", metrics_csv(run.metrics))
        write_result(run.result, folder)
        if figures:
            _write_report(run, folder)


def _write_report(run: Run, folder: Path) -> None:
    pictures, failures = draw_figures(run)
    for failure in failures:
        say(failure, sys.stderr)
    for picture in pictures:
        write_atomically(folder / f"{picture.name}.png", picture.png)
    write_atomically(folder / "report.html", run_page(run, pictures, failures).html())
