"""Titled columns, from a CSV file, a workbook or a mapping in Python."""

import contextlib
import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neural_ivp import _limits as limits
from neural_ivp._arrays import Array
from neural_ivp._errors import InputError, suggest
from neural_ivp._text import quote, read_text
from neural_ivp.tables.cells import decimal_mark, is_numeric, number
from neural_ivp.tables.dates import elapsed_seconds, is_moment
from neural_ivp.tables.origin import Origin
from neural_ivp.tables.sheet import Recogniser, Sheet, read_sheet
from neural_ivp.tables.units import spelling, split_unit
from neural_ivp.tables.workbook import is_workbook, read_workbook

Source = str | os.PathLike[str] | Mapping[str, Any]


class Column(NamedTuple):
    title: str
    unit: str
    values: Array  # NaN in a gap
    given: NDArray[np.bool_]  # false in a gap, and true where NaN is written
    note: str = ""  # on how it was read
    origin: Origin | None = None  # what dates or clock times count from


class Curve(NamedTuple):
    argument: Array
    values: Array
    origin: Origin | None


@dataclass(frozen=True)
class Table:
    """Cells stay as they were written until their column is asked for."""

    name: str  # of the file; empty for a mapping
    titles: list[str]
    units: list[str]
    cells: list[Sequence[Any]]  # by column
    notes: list[str]  # a sentence on each thing that was skipped
    sheet: Sheet | None = None

    def curve(self, column: str | None = None, default: str = "") -> Curve:
        """The first column in increasing order, and another one's values there, without gaps.

        That is `column` if given, else the one titled `default`, else the only other one.
        """
        with self.blamed():
            filled = [
                i for i in range(len(self.titles)) if self.has_numbers(i) or self.has_dates(i)
            ]
            if len(filled) > 2 and not self.titles[filled[0]] and self.counts_rows(filled[0]):
                del filled[: any(self.titles)]  # the index that pandas writes
            if len(filled) < 2:
                raise InputError("it needs two columns of numbers: the argument, then the values.")
            others = filled[1:]
            if column is not None:
                others = [self.find(column)]
            elif len(others) > 1:
                others = [i for i in self._matches(default) if i in others] or others
            if filled[0] in (*others, *self._matches(default)):
                raise InputError(
                    f"the first column, {self.label(filled[0])}, must be the argument, not the "
                    "values. Put the argument first."
                )
            if len(others) > 1:
                raise InputError(
                    f"it has the columns {', '.join(map(self.label, others))}. Choose one, as in "
                    f"{{file: {self.name or '…'}, column: {self.titles[others[0]] or 2}}}"
                )
            argument, values = self.columns([filled[0], others[0]], dated=filled[0])
            rows = np.flatnonzero(~np.isnan(values.values))
            for each in (argument, values):
                self._require_finite(each, rows)
            rows = rows[np.argsort(argument.values[rows], kind="stable")]
            if len(rows) < 2:
                raise InputError("it needs at least two rows with values. Add some.")
            for at in np.flatnonzero(np.diff(argument.values[rows]) == 0):
                raise InputError(
                    f"{self.place(rows[at + 1])}: the argument {argument.values[rows[at]]:.12g} is "
                    f"on {self.place(rows[at])} too. Keep one of the two rows."
                )
            return Curve(argument.values[rows], values.values[rows], argument.origin)

    def numeric_columns(self) -> dict[str, Array]:
        """Every titled column of numbers, by its title without the unit. Gaps are refused."""
        with self.blamed():
            indices = [i for i, title in enumerate(self.titles) if title and self.has_numbers(i)]
            if not indices:
                raise InputError("no column of numbers has a title. Name each in a first line.")
            found: dict[str, Array] = {}
            for column in self.columns(indices):
                if (name := split_unit(column.title)[0]) in found:
                    raise InputError(f"two columns are titled {quote(name)}. Keep one of them.")
                self._require_finite(column, np.arange(len(column.values)))
                found[name] = column.values
            return found

    def find(self, title: str) -> int:
        """The column with this title, with or without its unit; or with this number, from 1."""
        matches = self._matches(title)
        if len(matches) > 1:
            raise InputError(
                f"{quote(title)} could be the column {' or '.join(map(self.label, matches))}. Give "
                "its whole title, or its number."
            )
        if not matches and title in map(str, range(1, len(self.titles) + 1)):
            return int(title) - 1
        if not matches:
            hint = suggest(title, filter(None, self.titles)) or "Give its number, from 1."
            raise InputError(f"there is no column {quote(title)}. {hint}")
        return matches[0]

    def columns(
        self, indices: Sequence[int], dated: int | None = None, noted: bool = False
    ) -> list[Column]:
        """These columns as numbers. Only the one with the index `dated` may hold dates.

        More is assumed of those if the columns are `noted`: their notes reach the user.
        """
        if len({len(self.cells[index]) for index in indices}) > 1:
            lengths = ", ".join(f"{self.titles[i]} has {len(self.cells[i])}" for i in indices)
            raise InputError(f"the columns differ in length: {lengths}. Write None for a gap.")
        if dated is not None and not self.has_dates(dated):
            dated = None
        mark = "."
        if sheet := self.sheet:
            used = (zip(sheet.lines, self.cells[i], strict=True) for i in indices if i != dated)
            mark = decimal_mark((pair for pairs in used for pair in pairs), sheet.separator)
        return [self._seconds(i, noted) if i == dated else self._numbers(i, mark) for i in indices]

    def has_numbers(self, index: int) -> bool:
        return any(is_numeric(str(cell)) for cell in self.cells[index])

    def has_dates(self, index: int) -> bool:
        """Whether the column begins with a date or a clock time."""
        first = next((str(cell) for cell in self.cells[index] if cell not in ("", None)), "")
        return is_moment(first)

    def counts_rows(self, index: int) -> bool:
        cells = self.cells[index]
        return any(all(str(cell) == str(k) for k, cell in enumerate(cells, s)) for s in (0, 1))

    def label(self, index: int) -> str:
        return quote(self.titles[index]) if self.titles[index] else f"number {index + 1}"

    def place(self, row: int | np.integer) -> str:
        return f"line {self.sheet.lines[row]}" if self.sheet else f"row {row + 1}"

    def blamed(self) -> contextlib.AbstractContextManager[None]:
        """Within this, an `InputError` gets the file's name."""
        return blaming(self.name)

    def _matches(self, title: str) -> list[int]:
        """Whole titles come before those without their unit, and exact case before any other."""
        title, (name, unit) = spelling(title), split_unit(title)
        for fold in (str, str.casefold):
            whole = [i for i, own in enumerate(self.titles) if fold(spelling(own)) == fold(title)]
            named = [
                index
                for index, (own, _) in enumerate(map(split_unit, self.titles))
                if fold(own) == fold(title)
                or (fold(own) == fold(name) and self.units[index] in ("", unit))
            ]
            if title and (whole or named):
                return whole or named
        return []

    def _numbers(self, index: int, mark: str) -> Column:
        title, entries = self.titles[index] or f"column {index + 1}", list[float | None]()
        for row, cell in enumerate(self.cells[index]):
            try:
                if isinstance(cell, str):
                    entries.append(number(cell, mark))
                elif isinstance(cell, numbers.Real) and not isinstance(cell, bool):
                    entries.append(float(cell))
                else:
                    entries.append(None if cell is None else number(str(cell), mark))
            except (ValueError, OverflowError):
                cause = "is not a real number."
                if self.sheet:
                    cause = (
                        f"is not a number. Write one like 1{mark}5e-3, or leave the cell empty "
                        "for a gap."
                    )
                raise InputError(f"{self.place(row)}: {title}: {quote(cell)} {cause}") from None
        values = np.array([math.nan if entry is None else entry for entry in entries])
        given = np.array([entry is not None for entry in entries], bool)
        return Column(title, self.units[index], values, given)

    def _seconds(self, index: int, noted: bool) -> Column:
        """Clock times take their dates from the column before them, if that has dates alone."""
        cells = ["" if cell is None else str(cell) for cell in self.cells[index]]
        title = f"{self.titles[index]} ({self.units[index]})"
        if index and self.has_dates(index - 1):
            joined = [f"{a} {b}" for a, b in zip(self.cells[index - 1], cells, strict=False)]
            if is_moment(joined[0]) and len(joined) == len(cells):
                cells = [both if cell else "" for both, cell in zip(joined, cells, strict=True)]
                title += f" {self.titles[index - 1]} {self.units[index - 1]}"
        values, assumption, origin = elapsed_seconds(cells, title, self.place, noted)
        note = assumption and f"The column {self.label(index)} {assumption}"
        return Column(self.titles[index], "s", values, ~np.isnan(values), note, origin)

    def _require_finite(self, column: Column, rows: NDArray[np.intp]) -> None:
        for row in rows[~np.isfinite(column.values[rows])]:
            raise InputError(
                f"{self.place(row)}: {column.title} is missing or not finite. Give a number."
            )


def read_table(source: Source, expected: Iterable[str] | Recogniser = ()) -> Table:
    """Read a file, or a mapping from titles to lists, arrays or tensors. Raises `InputError`.

    `expected` titles, or a function that counts the useful ones, help to find the header.
    """
    if isinstance(source, Mapping):
        return _from_mapping(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{quote(source)} is not a table. Give a CSV or .xlsx file, or a dict of columns."
        )
    recognise = expected if callable(expected) else counter_of(expected)
    path = Path(os.path.expanduser(source))  # noqa: PTH111 - pathlib's raises on ~nobody
    name = path.name or str(path)
    text = None if is_workbook(path) else read_text(path, name, limits.TABLE_BYTES)
    with blaming(name):
        sheet = _best_sheet(path, recognise) if text is None else read_sheet(text, recognise)
    below = sheet.units or [""] * len(sheet.titles)
    units = [split_unit(title)[1] or unit for title, unit in zip(sheet.titles, below, strict=True)]
    return Table(name, sheet.titles, units, list(zip(*sheet.rows, strict=True)), sheet.notes, sheet)


def counter_of(expected: Iterable[str]) -> Recogniser:
    names = {split_unit(title)[0].casefold() for title in expected if title}
    return lambda titles: sum(split_unit(title)[0].casefold() in names for title in titles)


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    """Start the message of an `InputError` with `place`, unless that is empty."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def _best_sheet(path: Path, recognise: Recogniser) -> Sheet:
    """The first of the workbook's sheets that has the most useful titles."""
    texts, sheets, failures = read_workbook(path), {}, []
    for name, text in texts.items():
        try:
            sheets[name] = read_sheet(text, recognise, separators="\t")
        except InputError as error:
            failures.append(f"sheet {quote(name)}: {error}")
    if not sheets:
        raise InputError(failures[0] if failures else "the workbook is empty. Check the file.")
    best = max(sheets, key=lambda name: recognise(sheets[name].titles))
    if len(texts) > 1:
        sheets[best].notes.insert(0, f"Of the workbook's sheets, only {quote(best)} is read.")
    return sheets[best]


def _from_mapping(source: Mapping[str, Any]) -> Table:
    titles, cells = [str(title) for title in source], []
    for title, entries in source.items():
        if getattr(getattr(entries, "dtype", None), "kind", "") == "M":  # NumPy's dates
            entries = np.datetime_as_string(np.asarray(entries, "datetime64[ns]"))
        entries = entries.tolist() if hasattr(entries, "tolist") else entries
        if not isinstance(entries, Sequence) or isinstance(entries, str):
            raise InputError(f"{title}: this is not a column. Give a list of numbers.")
        cells.append(entries)
    return Table("", titles, [split_unit(title)[1] for title in titles], cells, [])
