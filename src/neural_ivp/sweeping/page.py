"""The page that compares the jobs of a multirun."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from neural_ivp._files import write_atomically
from neural_ivp.drawing.style import styled, to_png
from neural_ivp.reporting.page import Link, Page
from neural_ivp.sweeping.figures import comparison_figures
from neural_ivp.sweeping.summary import Row, cells, is_scan, tally, winners

if TYPE_CHECKING:
    from optuna import Study


def write_page(folder: Path, rows: Sequence[Row], study: "Study | None") -> None:
    """Write `report.html`, and each of its figures as a PNG."""
    page = Page("Multirun" if study is None else "Optuna search", folder.name)
    good = any(row.status == "converged" for row in rows)
    page.notice(tally(rows), "" if good else "No job met its tolerance.", "good" if good else "bad")
    for which, best in winners(rows):
        page.paragraph(f"The best{which} is job {best.number}, with an error of {best.error:.1e}:")
        page.code(best.entry.command)
    with styled():
        drawings = list(comparison_figures(rows))
        if study is not None:
            from neural_ivp.sweeping.study_figures import study_figures  # needs Optuna

            drawings[:0] = study_figures(study)
        for name, figure, caption in drawings:
            write_atomically(folder / f"{name}.png", png := to_png(figure))
            page.figure(png, caption)
    page.heading("Jobs" if is_scan(rows) else "Ranking")
    header, *lines = cells(rows)
    page.table(
        header[1:],
        ([_link(row), *map(_unbroken, line[2:])] for row, line in zip(rows, lines, strict=True)),
    )
    if missed := [row for row in rows if row.error is None]:
        page.heading("Jobs with no error for the whole interval")
        page.table(["job", "why"], ([_link(row), row.result.message] for row in missed))
    write_atomically(folder / "report.html", page.html())


def _link(row: Row) -> Link | str:
    exists = (row.folder / "report.html").exists()
    return Link(str(row.number), f"{row.number}/report.html") if exists else str(row.number)


def _unbroken(cell: str) -> str:
    """A browser would break the line within 1e-05."""
    return cell.replace("e-", "e\N{MINUS SIGN}") if cell[:1].isdigit() else cell
