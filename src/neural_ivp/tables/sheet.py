"""Find the header and the separator of a CSV text, and cut its rows into cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from neural_ivp._errors import InputError
from neural_ivp._text import quote
from neural_ivp.tables.cells import is_numeric
from neural_ivp.tables.headings import Vocabulary

_SEPARATORS = ("\t", ";", ",", "|", " ")
_PREAMBLE = 1000  # lines in which to look for the header
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//|```)+")  # but not a spreadsheet's #REF!
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^)\]]*[)\]])?)')  # with the unit that follows it


@dataclass(frozen=True)
class Sheet:
    """Every row has a cell for each title. Lines count from 1."""

    separator: str
    header_line: int
    titles: list[str]
    lines: list[int]
    rows: list[list[str]]
    notes: list[str]


def read_sheet(text: str, vocabulary: Vocabulary) -> Sheet:
    lines = text.split("\n")
    header, separator = _find_header(lines[:_PREAMBLE], vocabulary)
    titles = _titles(lines[header], separator)
    for index, line in enumerate(lines[:header]):
        cells = [cell for cell in _cut(line, separator) if cell]
        if len(cells) > 1 and all(map(is_numeric, cells)):
            raise InputError(
                f"line {index + 1}: there are numbers above the header, which is on line "
                f"{header + 1}. Move them below it, or start the line with # to leave it out."
            )
    sheet = Sheet(separator, header + 1, titles, [], [], [])
    named = max(index + 1 for index, title in enumerate(titles) if title)
    short = []
    for number, cells in _rows(lines, header, separator):
        if cells == titles:  # as where two files were joined
            continue
        if not sheet.rows and not sheet.notes and _holds_units(cells, titles):
            sheet.notes.append(f"Line {number} is taken for units, and not used.")
            continue
        if any(cells[len(titles) :]) or (separator == " " and len(cells) < named):
            raise InputError(_miscounted(number, lines[number - 1], len(cells), sheet))
        if len(cells) < named:
            short.append(number)
        sheet.lines.append(number)
        sheet.rows.append((cells + [""] * len(titles))[: len(titles)])
    if short:
        others = f", like {len(short) - 1} more," * (len(short) > 1)
        sheet.notes.append(f"Line {short[0]}{others} is short: its last cells are taken as empty.")
    return sheet


def _find_header(lines: list[str], vocabulary: Vocabulary) -> tuple[int, str]:
    """Of the lines that name the time, the one that best suits the problem and the first row.

    A title such as "x against time" names it too, and NumPy writes its header as a comment.
    """
    candidates: list[tuple[tuple[int, ...], int, str]] = []
    for index, line in enumerate(lines):
        if candidates and all(map(is_numeric, re.split(r"[\s;,|]+", line.strip())[:2])):
            break
        for preference, separator in enumerate(_SEPARATORS):
            titles = _titles(line, separator)
            kinds = [each and each.kind for each, _ in map(vocabulary.read, titles)]
            if len(titles) < 2 or "time" not in kinds:
                continue
            rows = (cells for _, cells in _rows(lines, index, separator))
            first = next((cells for cells in rows if any(map(is_numeric, cells))), [])
            fits = bool(first) and not any(first[len(titles) :])
            known = sum(kind is not None for kind in kinds)
            merit = (len(first) > 1, known, fits, len(first) == len(titles), index, -preference)
            candidates.append((merit, index, separator))
    if candidates:
        return max(candidates)[1:]
    filled = [index for index, line in enumerate(lines) if line.strip()]
    if not filled:
        raise InputError("the file is empty. Check that it is the right one.")
    first_row = next((i for i in filled if re.match(r'\s*"?[-+.]?\d', lines[i])), filled[0])
    shown = max((index for index in filled if index < first_row), default=first_row)
    raise InputError(
        f"line {shown + 1}: {quote(lines[shown])} is not a header with a column t or time, and no "
        f"other line is. Name the columns above the numbers: t,{vocabulary.coordinates[0]}"
    )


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
    return (
        f"line {number}: {quote(line)} has {count} cell{'s' * (count != 1)}, but the header on "
        f"line {sheet.header_line} has {len(sheet.titles)}. {remedy}"
    )
