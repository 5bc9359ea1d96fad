"""The jobs of a multirun, ranked: as rows, as a table for the terminal, and as CSV."""

import csv
import io
import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from neural_ivp.analysis.result import Result
from neural_ivp.config.defaults import comparable_problem
from neural_ivp.sweeping.ledger import Entry, Ledger

_ORDER = ("converged", "not_converged", "pruned", "interrupted", "unfinished", "failed")
_FIELDS = ("reference_error", "error_estimate", "valid_until", "cost", "epochs", "seconds")


@dataclass(frozen=True)
class Row:
    number: int
    folder: Path
    entry: Entry
    result: Result
    # Against the reference, or else estimated. None unless the whole interval was reached.
    error: float | None
    rank: int = 1  # among the jobs that solve the same problem

    @property
    def status(self) -> str:
        return self.result.status

    def label(self) -> str:
        return " ".join(f"{key}={short(value)}" for key, value in self.entry.values.items())

    def line(self) -> str:
        error = "" if self.error is None else f", error {self.error:.1e}"
        cause = f" {self.result.message}" if self.status == "failed" else ""
        return f"Job {self.number} ({self.label()}): {self.status}{error}.{cause}".replace(
            " ()", ""
        )


def read_row(ledger: Ledger, number: int) -> Row:
    entry, folder = ledger.entry(number), ledger.job_folder(number)
    result = ledger.result(number) or Result("unfinished", "It has no result yet.")
    error = result.error_estimate if result.reference_error is None else result.reference_error
    # The error on a part of the interval would flatter a run that gave up early.
    whole = result.status == "converged" or result.stopped_by
    if not whole and not _reaches(folder / "solution.csv", entry):
        error = None
    return Row(number, folder, entry, result, error)


def ranked(ledger: Ledger, search: bool = False) -> list[Row]:
    """Problem by problem, each one's best job first. A search compares all its trials."""

    def badness(row: Row) -> tuple[bool, int, float]:
        return row.error is None, _ORDER.index(row.status), row.error or 0.0

    rivals = defaultdict(list)
    for number in sorted(ledger.numbers()):
        row = read_row(ledger, number)
        rivals["" if search else _problem(row.entry)].append(row)
    return [
        replace(row, rank=rank)
        for rows in rivals.values()
        for rank, row in enumerate(sorted(rows, key=badness), 1)
    ]


def winners(rows: Sequence[Row]) -> list[tuple[str, Row]]:
    """The best job of each problem that has several, and words such as " for system=henon"."""
    starts = [index for index, row in enumerate(rows) if row.rank == 1]
    found = []
    for start, end in pairwise([*starts, len(rows)]):
        best, *others = rows[start:end]
        if best.error is not None and (others or len(rows) == 1):
            shared = " ".join(
                f"{key}={short(value)}"
                for key, value in best.entry.values.items()
                if len(starts) > 1 and all(row.entry.values[key] == value for row in others)
            )
            found.append((shared and f" for {shared}", best))
    return found


def is_scan(rows: Sequence[Row]) -> bool:
    """Whether each job solves another problem, so that none is better than another."""
    return len(rows) > 1 and all(row.rank == 1 for row in rows)


def tally(rows: Sequence[Row]) -> str:
    counts = Counter(row.status for row in rows)
    return ", ".join(f"{counts[status]} {status}" for status in _ORDER if counts[status]) + "."


def cells(rows: Sequence[Row]) -> list[list[str]]:
    """A heading and the rows, rounded for reading."""
    table = [["rank", "job", *_keys(rows), "status", "error", "cost", "epochs", "seconds"]]
    for row in rows:
        numbers = zip(
            (row.error, row.result.cost, row.result.epochs, row.result.seconds),
            (".1e", ".1e", "d", ".1f"),
            strict=True,
        )
        values = map(short, row.entry.values.values())
        shown = ("-" if number is None else format(number, style) for number, style in numbers)
        table.append([str(row.rank), str(row.number), *values, row.status, *shown])
    return table


def as_text(rows: Sequence[Row]) -> str:
    table = [line[is_scan(rows) :] for line in cells(rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)


def as_csv(rows: Sequence[Row]) -> str:
    table: list[list[object]] = [
        ["rank", "job", *_keys(rows), "status", "error", *_FIELDS, "message", "command"]
    ]
    for row in rows:
        results = (getattr(row.result, field) for field in (*_FIELDS, "message"))
        values = row.entry.values.values()
        table.append(
            [row.rank, row.number, *values, row.status, row.error, *results, row.entry.command]
        )
    text = io.StringIO()
    csv.writer(text).writerows([_inert(cell) for cell in line] for line in table)
    return text.getvalue()


def short(text: str, digits: int = 4) -> str:
    """A long decimal to a few digits, and any other value as it is."""
    long = len(text) > 12 and "." in text and _is_number(text)
    return f"{float(text):.{digits}g}" if long else text


def _problem(entry: Entry) -> str:
    """Equal for jobs with the same exact solution, on which `scales` have no bearing."""
    return json.dumps(comparable_problem(entry.document) | {"scales": None}, sort_keys=True)


def _keys(rows: Sequence[Row]) -> list[str]:
    """The varied keys. `epochs` and `cost` name results too, and two columns can't share a name."""
    return [f"set:{key}" if key in _FIELDS else key for key in rows[0].entry.values]


def _inert(cell: object) -> object:
    """Mark as text what a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky and not _is_number(str(cell)) else cell


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _reaches(solution: Path, entry: Entry) -> bool:
    """Whether the file has rows at both ends of the interval, or at all the listed times."""
    try:
        lines = solution.read_bytes().splitlines()
        if isinstance(listed := entry.config.get("samples"), list):
            return len(lines) > len(listed)
        ends = sorted(float(line.split(b",")[0]) for line in (lines[1], lines[-1]))
    except (FileNotFoundError, IndexError, ValueError):
        return False
    return ends == sorted(entry.time)
