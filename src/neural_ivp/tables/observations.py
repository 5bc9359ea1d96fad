"""Values of a problem's coordinates at given times, from a CSV file or from columns in Python."""

import math
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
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
from neural_ivp.tables.headings import Heading, Vocabulary
from neural_ivp.tables.sheet import read_sheet

Source = str | os.PathLike[str] | Mapping[str, Any]

_NOTES = "# notes"


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows in order of time. The arrays other than `times` are (columns, rows)."""

    columns: tuple[Heading, ...]
    times: Array
    values: Array
    given: NDArray[np.bool_]  # false in a gap
    sigmas: Array | None
    notes: tuple[str, ...]  # a sentence on whatever the source holds that isn't used

    def to_plain(self) -> dict[str, list]:
        """Columns that `read_observations` takes back."""

        def listed(values: Array, given: NDArray[np.bool_]) -> list[float | None]:
            return [v if g else None for v, g in zip(values.tolist(), given, strict=True)]

        plain: dict[str, list] = {"t": self.times.tolist()}
        for index, column in enumerate(self.columns):
            plain[column.name] = listed(self.values[index], self.given[index])
            if self.sigmas is not None:
                plain[f"sigma({column.name})"] = listed(self.sigmas[index], self.given[index])
        return plain | ({_NOTES: list(self.notes)} if self.notes else {})


class _Column(NamedTuple):
    title: str
    unit: str
    values: Array  # NaN in a gap
    given: NDArray[np.bool_]


def read_observations(
    source: Source, coordinates: Sequence[str], measured_in: tuple[float, float] | None = None
) -> Observations:
    """Read a file, or a mapping from titles to lists, arrays or tensors. Raises `InputError`.

    `measured_in` says that the values are measurements, which must lie in that interval. NaN is
    then a gap. In a computed trajectory NaN and infinity are results, and are kept.
    """
    vocabulary = Vocabulary(coordinates)
    if isinstance(source, Mapping):
        return _from_mapping(source, vocabulary, measured_in)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{quote(source)} is not a table. Give a CSV file, or a dict of columns.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 - pathlib's raises on ~nobody
    name = path.name or str(path)
    text = read_text(path, name, limits.TABLE_BYTES)
    try:
        return _from_text(text, vocabulary, measured_in)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _from_text(
    text: str, vocabulary: Vocabulary, measured_in: tuple[float, float] | None
) -> Observations:
    sheet = read_sheet(text, vocabulary)
    if not sheet.rows:
        raise InputError(f"line {sheet.header_line}: there are no rows below this header.")
    cells = list(zip(*sheet.rows, strict=True))
    try:
        chosen, notes = _choose(sheet.titles, cells, vocabulary)
    except InputError as error:
        raise InputError(f"line {sheet.header_line}: {error}") from None
    used = (pair for i in chosen.values() for pair in zip(sheet.lines, cells[i], strict=True))
    mark = decimal_mark(used, sheet.separator)

    def read(line: int, title: str, cell: str) -> float | None:
        try:
            return number(cell, mark)
        except ValueError:
            raise InputError(
                f"line {line}: {title}: {quote(cell)} is not a number. Write one like 1{mark}5e-3, "
                "leave the cell empty for a gap, or start the line with # to leave it out."
            ) from None

    columns = {}
    for heading, index in chosen.items():
        title = sheet.titles[index]
        entries = [read(n, title, cell) for n, cell in zip(sheet.lines, cells[index], strict=True)]
        columns[heading] = _column(title, entries, vocabulary)
    return _assemble(columns, lambda i: f"line {sheet.lines[i]}", sheet.notes + notes, measured_in)


def _from_mapping(
    source: Mapping[str, Any], vocabulary: Vocabulary, measured_in: tuple[float, float] | None
) -> Observations:
    lists = {str(key): v.tolist() if hasattr(v, "tolist") else v for key, v in source.items()}
    for title, entries in lists.items():
        if not isinstance(entries, Sequence) or isinstance(entries, str):
            raise InputError(f"{title}: this is not a column. Give a list of numbers.")
    earlier = [str(note) for note in lists.pop(_NOTES, ())]
    titles, cells = list(lists), list(lists.values())
    chosen, notes = _choose(titles, cells, vocabulary)
    if len({len(cells[index]) for index in chosen.values()}) > 1:
        lengths = ", ".join(f"{titles[index]} has {len(cells[index])}" for index in chosen.values())
        raise InputError(f"the columns differ in length: {lengths}. Write None for a gap.")

    def read(row: int, title: str, entry: object) -> float | None:
        try:
            if isinstance(entry, numbers.Real) and not isinstance(entry, bool):
                return float(entry)
            return None if entry is None else number(str(entry), ".")
        except (ValueError, OverflowError):
            raise InputError(f"row {row}: {title}: {quote(entry)} is not a real number.") from None

    columns = {}
    for heading, index in chosen.items():
        entries = [read(row, titles[index], entry) for row, entry in enumerate(cells[index], 1)]
        columns[heading] = _column(titles[index], entries, vocabulary)
    return _assemble(columns, lambda i: f"row {i + 1}", earlier + notes, measured_in)


def _column(title: str, entries: list[float | None], vocabulary: Vocabulary) -> _Column:
    values = np.array([math.nan if entry is None else entry for entry in entries])
    given = np.array([entry is not None for entry in entries], bool)
    return _Column(title, vocabulary.read(title)[1], values, given)


def _choose(
    titles: Sequence[str], cells: Sequence[Sequence[object]], vocabulary: Vocabulary
) -> tuple[dict[Heading, int], list[str]]:
    """The index of each column that has a meaning, and a note on the others."""
    chosen: dict[Heading, int] = {}
    others = []
    for index, title in enumerate(titles):
        heading = vocabulary.read(title)[0]
        if heading in chosen:
            raise InputError(
                f"the columns {quote(titles[chosen[heading]])} and {quote(title)} are both "
                f"{heading.name}. Keep one of them."
            )
        if heading:
            chosen[heading] = index
        elif any(cell not in ("", None) for cell in cells[index]):
            others.append(index)
    if not any(heading.kind == "time" for heading in chosen):
        raise InputError("there is no column t. Add the times.")
    names = {heading.name for heading in chosen}
    absent = [name for name in vocabulary.coordinates if name not in names]
    for index in others:
        title, entries = titles[index], [str(cell) for cell in cells[index]]
        counts = any(entries == [str(k + i) for i in range(len(entries))] for k in (0, 1))
        if title.startswith("#") or (counts and not index) or not any(map(is_numeric, entries)):
            continue
        if not title:
            raise InputError(f"column {index + 1} has numbers but no title. Give it one.")
        if absent:  # then it may be one of these, misspelt
            raise InputError(
                f"the column {quote(title)} is not a coordinate, a velocity or an uncertainty. "
                f"{suggest(title, absent)} To leave it out, start its title with #."
            )
    listed = ", ".join(quote(titles[i]) if titles[i] else f"number {i + 1}" for i in others)
    return chosen, [f"Not used: the column{'s' * (len(others) > 1)} {listed}."] * bool(others)


def _assemble(
    columns: dict[Heading, _Column],
    place: Callable[[int], str],
    notes: list[str],
    measured_in: tuple[float, float] | None,
) -> Observations:
    def refuse(rows: NDArray[np.bool_], cause: str) -> None:
        if rows.any():
            raise InputError(f"{place(int(rows.argmax()))}: {cause}")

    times = next(column.values for each, column in columns.items() if each.kind == "time")
    measured = {each: column for each, column in columns.items() if each.kind == "value"}
    if measured_in:
        for heading, column in measured.items():
            refuse(np.isinf(column.values), f"{column.title} is infinite. Empty the cell.")
            measured[heading] = column._replace(given=~np.isnan(column.values))
    empty = [column.title for column in measured.values() if not column.given.any()]
    measured = {each: column for each, column in measured.items() if column.given.any()}
    if not measured:
        raise InputError("there are no values of any coordinate. Add a column with its name.")
    notes = notes + [f"The column {quote(title)} is empty." for title in empty]
    given = np.array([column.given for column in measured.values()])
    used = given.any(axis=0)
    refuse(used & ~np.isfinite(times), "the time is missing or not finite. Give every row one.")
    if measured_in:
        low, high = measured_in
        slack = 1e-12 * (high - low) + 4 * math.ulp(max(abs(low), abs(high)))
        outside = used & ((times < low - slack) | (times > high + slack))
        refuse(
            outside,
            f"t = {times[outside.argmax()]:.12g} lies outside time, [{low:.12g}, {high:.12g}]. "
            "Widen the interval, or check the units.",
        )
        times = np.clip(times, low, high)
    order = np.flatnonzero(used)[np.argsort(times[used], kind="stable")]
    sigmas = _sigmas(columns, measured, refuse)
    return Observations(
        columns=tuple(measured),
        times=times[order],
        values=np.array([column.values for column in measured.values()])[:, order],
        given=given[:, order],
        sigmas=None if sigmas is None else sigmas[:, order],
        notes=tuple(notes),
    )


def _sigmas(
    columns: dict[Heading, _Column],
    measured: dict[Heading, _Column],
    refuse: Callable[[NDArray[np.bool_], str], None],
) -> Array | None:
    """Every value has an uncertainty, or none has: there is no sound way to mix the two."""
    stated = {
        (each.coordinate, each.derivative): column
        for each, column in columns.items()
        if each.kind == "sigma" and not np.isnan(column.values).all()
    }
    present = {(each.coordinate, each.derivative) for each in columns if each.kind == "value"}
    for key in stated.keys() - present - {(None, 0)}:
        raise InputError(f"{quote(stated[key].title)} has no column of values. Add or remove one.")
    if not stated:
        return None
    sigmas = []
    for heading, column in measured.items():
        sigma = stated.get((heading.coordinate, heading.derivative)) or stated.get((None, 0))
        if sigma is None:
            raise InputError(
                f"{heading.name} has no uncertainties, but another column has. Add a column "
                f"sigma_{heading.name}, or remove the others."
            )
        if sigma.unit == "%" != column.unit or (
            column.unit and sigma.unit not in ("", column.unit)
        ):
            raise InputError(
                f"{quote(column.title)} and {quote(sigma.title)} have different units, and none "
                "are converted. Give both in the problem's."
            )
        refuse(
            column.given & ~((sigma.values > 0) & np.isfinite(sigma.values)),
            f"{sigma.title} is missing or not positive. Give the uncertainty of {heading.name}.",
        )
        sigmas.append(sigma.values)
    return np.array(sigmas)
