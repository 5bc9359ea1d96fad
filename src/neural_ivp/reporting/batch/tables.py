"""A batch's CSV files, a few members at a time."""

import csv
import io
from collections.abc import Iterable, Iterator

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.batches.columns import curve_columns, event_columns, member_columns
from neural_ivp.batches.run import BatchRun
from neural_ivp.reporting.tables import as_text
from neural_ivp.solution.columns import DEFAULT_ROWS, Columns, row_times

_CELLS = 2**18  # that are turned into text at a time
_MOST_CURVES = 100  # unless `samples` asks for them


def members_csv(run: BatchRun) -> Iterator[str]:
    return _csv([member_columns(run.members)])


def events_csv(run: BatchRun) -> Iterator[str]:
    return _csv([event_columns(run.members)])


def has_curves(run: BatchRun) -> bool:
    settings = run.settings
    asked = settings.samples != DEFAULT_ROWS or settings.sample_times or settings.log_samples
    return bool(asked) or len(run.members) <= _MOST_CURVES


def curves_csv(run: BatchRun) -> Iterator[str]:
    """All members share their times, which are those of the one that runs the longest."""
    members = run.members
    longest = int(np.ptp(members.extents, axis=1).argmax())
    times: Array = row_times(*members.alone(longest), run.settings)
    size = max(1, _CELLS // (len(members.problem.initial) * max(len(times), 1)))
    parts = np.split(np.arange(len(members)), range(size, len(members), size))
    return _csv(curve_columns(members, some, times) for some in parts)


def _csv(tables: Iterable[Columns]) -> Iterator[str]:
    """The tables have the same titles."""
    for number, table in enumerate(tables):
        if not number:
            yield _lines([list(table)])
        rows = max(1, _CELLS // len(table))
        for start in range(0, len(next(iter(table.values()))), rows):
            cells = (_cells(column[start : start + rows]) for column in table.values())
            yield _lines(zip(*cells, strict=True))


def _cells(column: np.ndarray) -> list[object]:
    cells = column.tolist()
    return list(map(as_text, cells)) if column.dtype.kind == "U" else cells


def _lines(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
