"""Write a batch's folder, and the few lines that end its run."""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from neural_ivp._files import write_atomically
from neural_ivp.analysis.result import write_result
from neural_ivp.batches.run import BatchRun
from neural_ivp.reporting.batch import FIGURES, tables
from neural_ivp.reporting.figures import Picture, draw_each
from neural_ivp.reporting.page import Link, Page
from neural_ivp.reporting.run_page import add_setup
from neural_ivp.reporting.summary import effort
from neural_ivp.reporting.tables import metrics_csv
from neural_ivp.reporting.terminal import say
from neural_ivp.solution.display import error_text, status_text
from neural_ivp.solvers.threads import limit_threads

JOURNAL = "blocks.journal"
OUTPUTS = ("members.csv", "curves.csv", JOURNAL, *(f"{figure}.png" for figure in FIGURES))
"""What a batch may write that a lone run doesn't."""

_FILES = {
    "result.json": "The verdict on the whole batch",
    "members.csv": "Each member's values, its verdict, and where it ends",
    "curves.csv": "Each member's positions, velocities and outputs",
    "events.csv": "Each member's events, and the values just before them",
    "metrics.csv": "The totals after each epoch",
    "solution.pt": "The networks of all members, for neural_ivp.load",
}
_MOST_MISSES = 20  # on the page
_MOST_NAMES = 4


def write_batch_run(run: BatchRun, folder: Path) -> None:
    """Write the data, then result.json, which vouches for the data, then the figures and page."""
    from neural_ivp.reporting.batch.scan import Scan

    with limit_threads(run.settings.trainer.threads):
        run.solution.save(folder / "solution.pt")
        write_atomically(folder / "members.csv", tables.members_csv(run))
        if tables.has_curves(run):
            write_atomically(folder / "curves.csv", tables.curves_csv(run))
        if run.problem.events:
            write_atomically(folder / "events.csv", tables.events_csv(run))
        write_atomically(folder / "metrics.csv", metrics_csv(run.metrics))
        write_result(run.result, folder)
        pictures, failures = draw_each(__package__, FIGURES, Scan(run))
        for failure in failures:
            say(failure, sys.stderr)
        for picture in pictures:
            write_atomically(folder / f"{picture.name}.png", picture.png)
        write_atomically(folder / "report.html", _page(run, folder, pictures, failures).html())


def print_batch_summary(run: BatchRun, folder: Path) -> None:
    result = run.result
    errors = f"{error_text(result.error_estimate)} estimated"
    if result.reference_error is not None:
        errors += f", {error_text(result.reference_error)} against the reference"
        errors += " (global; the reference covers only the valid times)" * (
            result.verdict == "local"
        )
    lines = [f"{_verdict(run)} {result.message}", f"  varied    {_varied(run)}"]
    lines.append(f"  error     at most {errors}")
    lines += [f"  events    {name}: {text}" for name, text in _events(run)[:_MOST_NAMES]]
    lines.append(f"  training  {effort(result)}")
    lines.append(f"  files     {folder} (open report.html, or members.csv)")
    say("\n".join(lines))


def _page(
    run: BatchRun, folder: Path, pictures: Sequence[Picture], failures: Sequence[str]
) -> Page:
    members, result = run.members, run.result
    page = Page(run.problem.name, _varied(run))
    page.notice(_verdict(run), result.message, "good" if run.passed else "bad")
    measured = result.reference_error
    page.facts(
        {
            "Members": len(members),
            "Converged": int(members.converged.sum()),
            "Largest estimated global error": error_text(result.error_estimate),
            "Largest against the reference": None if measured is None else error_text(measured),
            "Tolerance": result.tolerance,
            "Training": effort(result),
        }
    )
    if run.problem.events:
        page.table(("Event", "Fired"), _events(run))
    for picture in pictures:
        page.heading(picture.title)
        page.figure(picture.png, picture.caption)
    for failure in failures:
        page.notice(failure)
    _add_misses(page, run)
    add_setup(page, run.problem, run.settings)
    page.heading("Files")
    files = [(Link(name, name), text) for name, text in _FILES.items() if (folder / name).exists()]
    page.table(("File", "Holds"), files)
    return page


def _add_misses(page: Page, run: BatchRun) -> None:
    members = run.members
    if not (missed := np.flatnonzero(~members.converged).tolist()):
        return
    page.heading("Members that missed")
    values = dict(list(members.family.values.items())[:_MOST_NAMES])
    rows = [
        (member, *(column[member] for column in values.values()), members.results[member].message)
        for member in missed[:_MOST_MISSES]
    ]
    page.table(("Member", *values, "Why"), rows)
    if len(missed) > _MOST_MISSES:
        page.paragraph(f"members.csv has the other {len(missed) - _MOST_MISSES:,}.")


def _verdict(run: BatchRun) -> str:
    return f"{status_text(run.result).capitalize()}."


def _varied(run: BatchRun) -> str:
    ranges = [
        f"{name} from {column.min():.6g} to {column.max():.6g}"
        for name, column in run.members.family.values.items()
    ]
    more = f", and {len(ranges) - _MOST_NAMES:,} more" * (len(ranges) > _MOST_NAMES)
    return ", ".join(ranges[:_MOST_NAMES]) + more


def _events(run: BatchRun) -> list[tuple[str, str]]:
    owners, firings = run.members.firings
    rows = []
    for index, event in enumerate(run.problem.events):
        own = owners[firings.events == index]
        text = f"{len(own):,} times, in {len(np.unique(own)):,} of the members"
        rows.append((event.name, text if len(own) else "never"))
    return rows
