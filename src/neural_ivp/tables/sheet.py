"""Find the header and the separator of a CSV text, and cut its rows into cells."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from neural_ivp._errors import InputError
from neural_ivp._text import quote
from neural_ivp.tables.cells import is_numeric
from neural_ivp.tables.dates import is_moment
from neural_ivp.tables.units import bare_unit, is_other_unit, is_time_unit

SEPARATORS = ("\t", ";", ",", "|", " ")
_PREAMBLE = 1000  # lines in which to look for the header
_LOOK_AHEAD = 200  # lines below a possible header in which to look for numbers
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//|```)+")  # but not a spreadsheet's #REF!
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^)\]]*[)\]])?)')  # with the unit that follows it

Recogniser = Callable[[list[str]], int]
"""Counts the titles in a line that the caller has a use for."""


@dataclass
class Sheet:
    """Every row has a cell for each title. Lines count from 1; without a header, its line is 0."""

    separator: str
    header_line: int
    titles: list[str]
    units: list[str] = field(default_factory=list)  # from a row of units, if there is one
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_sheet(text: str, recognise: Recogniser, separators: Sequence[str] = SEPARATORS) -> Sheet:
    lines = text.split("\n")
    header, separator, titles = _find_header(lines[:_PREAMBLE], recognise, separators)
    for index, line in enumerate(lines[: max(header, 0)]):
        cells = [cell for cell in _cut(line, separator) if cell]
        if len(cells) > 1 and all(map(is_numeric, cells)):
            raise InputError(
                f"line {index + 1}: there are numbers above the header, which is on line "
                f"{header + 1}. Move them below it, or start the line with # to leave it out."
            )
    sheet = Sheet(separator, header + 1, titles)
    named = max((index + 1 for index, title in enumerate(titles) if title), default=len(titles))
    short = []
    for number, cells in _rows(lines, header, separator):
        if cells == titles:  # as where two files were joined
            continue
        if not sheet.rows and not sheet.units and _holds_units(cells, titles):
            sheet.units = [bare_unit(cell) for cell in cells] + [""] * (len(titles) - len(cells))
            sheet.notes.append(f"Line {number} is taken for units, and not used.")
            continue
        if any(cells[len(titles) :]) or (separator == " " and len(cells) < named):
            raise InputError(_miscounted(number, lines[number - 1], len(cells), sheet))
        if len(cells) < named and len(separators) > 1:  # a workbook omits a row's last gaps
            short.append(number)
        sheet.lines.append(number)
        sheet.rows.append((cells + [""] * len(titles))[: len(titles)])
    if not sheet.rows:
        raise InputError(f"line {sheet.header_line}: there are no rows below this header.")
    if short:
        others = f", like {len(short) - 1} more," * (len(short) > 1)
        sheet.notes.append(f"Line {short[0]}{others} is short: its last cells are taken as empty.")
    return sheet


class _Merit(NamedTuple):
    """How well a line serves as the header. Earlier fields count for more."""

    several_columns: bool  # in the first row of numbers below it
    known_titles: int
    covers_row: bool = False
    matches_row: bool = False
    not_units: bool = False


def _find_header(
    lines: list[str], recognise: Recogniser, separators: Sequence[str]
) -> tuple[int, str, list[str]]:
    """The index, separator and titles of the line that best suits the caller and the first row.

    A title such as "x against time" has known words too, and NumPy writes its header as a comment.
    Where the numbers have no header, the index is -1 and the titles are empty.
    """
    candidates: list[tuple[_Merit, int, int, str, list[str]]] = []
    for index, line in enumerate(lines):
        words = re.split(r"[\s;,|]+", line.strip().replace('"', ""))
        if all(map(is_numeric, words[:2])) or (is_moment(words[0]) and is_numeric(words[-1])):
            if any(merit.known_titles and merit.several_columns for merit, *_ in candidates):
                break
            continue
        for preference, separator in enumerate(separators):
            titles = _titles(line, separator)
            if merit := _merit(lines, index, separator, titles, recognise(titles)):
                candidates.append((merit, index, -preference, separator, titles))
    for preference, separator in enumerate(separators):
        first = _first_row(lines, -1, separator)
        if first and all(is_numeric(cell) or is_moment(cell) for cell in first if cell):
            merit = _Merit(len(first) > 1, 0)
            candidates.append((merit, -1, -preference, separator, [""] * len(first)))
    if not candidates:
        empty = not any(map(str.strip, lines))
        cause = "the file is empty" if empty else "there are no rows of numbers"
        raise InputError(f"{cause}. Check that it is the right file.")
    _, index, _, separator, titles = max(candidates)
    return index, separator, titles


def _merit(
    lines: list[str], index: int, separator: str, titles: list[str], known: int
) -> _Merit | None:
    """None if this line can't be the header."""
    if not known and (not any(titles) or any(map(is_numeric, titles))):
        return None
    first = _first_row(lines, index, separator)
    covers, matches = bool(first) and not any(first[len(titles) :]), len(first) == len(titles)
    if not known:
        remark = len(titles) == 1 or _COMMENT.match(lines[index])
        above = _first_row(lines[:index], -1, separator)
        if not first or (remark and not matches) or (above and all(map(is_numeric, above))):
            return None
    units = all(is_time_unit(unit) or is_other_unit(unit) for unit in map(bare_unit, titles))
    return _Merit(len(first) > 1, known, covers, matches, bool(known) or not units)


def _first_row(lines: list[str], header: int, separator: str) -> list[str]:
    rows = (cells for _, cells in _rows(lines[: header + _LOOK_AHEAD], header, separator))
    return next((cells for cells in rows if any(map(is_numeric, cells))), [])


def _titles(line: str, separator: str) -> list[str]:
    comment = _COMMENT.match(line)
    return _cut(line[comment.end() :] if comment else line, separator)


def _rows(lines: list[str], header: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The lines below the header that are neither empty nor comments."""
    remark = re.compile(r"\s#\s" + (".*" if separator == " " else f'[^"{separator}]*$'))
    for number, line in enumerate(lines[header + 1 :], header + 2):
        cells = _cut(remark.sub("", line) if "#" in line else line, separator)
        if any(cells) and not (_COMMENT.match(line) or _COMMENT.match(cells[0])):
            yield number, cells


def _cut(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or word for quoted, word in _WORD.findall(line)]
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip(" \t\xa0\u200b\ufeff") for cell in cells]


def _holds_units(cells: list[str], titles: list[str]) -> bool:
    """Whether a row reads like s, m, [m/s]."""
    return 1 < len(cells) <= len(titles) and not any(re.match(r"[-+−.]?\d", c) for c in cells)


def _miscounted(number: int, line: str, count: int, sheet: Sheet) -> str:
    remedy = "Give each column a title, and each row the same separators."
    if sheet.separator == "," and count > len(sheet.titles):
        remedy = "If its numbers have decimal commas, separate the cells with semicolons."
    elif count < len(sheet.titles):
        remedy = "Spaces can't show which is missing: write NA for a gap, or # before a comment."
    model = f"the header on line {sheet.header_line}" if sheet.header_line else "the first row"
    return (
        f"line {number}: {quote(line)} has {count} cell{'s' * (count != 1)}, but {model} has "
        f"{len(sheet.titles)}. {remedy}"
    )
