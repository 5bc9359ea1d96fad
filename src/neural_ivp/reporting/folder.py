"""Write a run's folder. docs/outputs.md describes each file."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from neural_ivp._files import write_atomically
from neural_ivp.reporting.terminal import say

if TYPE_CHECKING:
    from neural_ivp.solution.result import Result
    from neural_ivp.solution.run import Run


def write_result(result: "Result", folder: Path) -> None:
    """Write result.json alone. Doesn't import torch, so a sweep can record a crashed trial."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    text = json.dumps(result.to_dict(), indent=2, allow_nan=False)
    write_atomically(Path(folder, "result.json"), text + "\n")


def write_run(run: "Run", folder: Path, figures: bool = True) -> None:
    """Write the data, then result.json, which vouches for the data, then the figures and page.

    `figures=False` leaves out the last two, for a job that has only seconds to live.
    """
    from neural_ivp.reporting.tables import metrics_csv, solution_csv
    from neural_ivp.training.fit import limit_threads

    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with limit_threads(run.settings.trainer.threads):
        run.solution.save(folder / "solution.pt")
        write_atomically(folder / "solution.csv", solution_csv(run))
        write_atomically(folder / "metrics.csv", metrics_csv(run.metrics))
        _remove_earlier_report(folder)
        write_result(run.result, folder)
        if figures:
            _write_report(run, folder)


def _remove_earlier_report(folder: Path) -> None:
    """An earlier run in this folder may have left figures that this one won't replace."""
    from neural_ivp.reporting.figures import FIGURES

    for name in ("report.html", *(f"{figure}.png" for figure in FIGURES)):
        (folder / name).unlink(missing_ok=True)


def _write_report(run: "Run", folder: Path) -> None:
    from neural_ivp.reporting.figures import draw_figures
    from neural_ivp.reporting.run_page import run_page

    pictures, failures = draw_figures(run)
    for failure in failures:
        say(failure, sys.stderr)
    for picture in pictures:
        write_atomically(folder / f"{picture.name}.png", picture.png)
    write_atomically(folder / "report.html", run_page(run, pictures, failures).html())
