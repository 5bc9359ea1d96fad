"""A run's CSV files. Numbers are written in the shortest form that reads back to the same float."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from neural_ivp.analysis.firings import before_events
from neural_ivp.pipeline import Run
from neural_ivp.solution.columns import Columns, columns, event_columns, row_times
from neural_ivp.solvers.metrics import Metrics

COUNTERS = ("epoch", "step")

_BLOCK = 2**18  # positions that are turned into text at a time


def solution_csv(run: Run) -> Iterator[str]:
    """The file's text, a block of rows at a time, since a large system's would fill the memory."""
    problem, trajectory = run.problem, run.trajectory
    times = row_times(problem, trajectory, run.settings)
    rows = max(1, _BLOCK // len(problem.coordinates))
    for start in range(0, max(len(times), 1), rows):
        table = columns(problem, trajectory, run.result, times[start : start + rows])
        if not start:
            yield _csv(list(table), [])
        yield "".join(",".join(map(repr, row)) + "\n" for row in _rows(table))


def events_csv(run: Run) -> str:
    problem = run.problem
    firings = before_events(problem, run.trajectory)
    table = event_columns(problem, run.trajectory, run.result, firings)
    names = (as_text(problem.events[index].name) for index in firings.events)
    rows = ([name, *row] for name, row in zip(names, _rows(table), strict=True))
    return _csv(["event", *table], rows)


def metrics_csv(metrics: Metrics) -> str:
    return _csv(metrics.columns, (plain_row(metrics.columns, row) for row in metrics.rows))


def plain_row(names: Sequence[str], row: np.ndarray) -> list[float]:
    """A row of metrics as Python numbers, with the counters that lead it as integers."""
    values = row.tolist()
    for index, name in enumerate(names[: len(COUNTERS)]):
        if name in COUNTERS:
            values[index] = int(values[index])
    return values


def _rows(table: Columns) -> Iterator[tuple[float, ...]]:
    return zip(*(column.tolist() for column in table.values()), strict=True)


def as_text(name: str) -> str:
    """A name that no spreadsheet takes for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue()
