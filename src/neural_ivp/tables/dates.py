"""Dates and clock times as seconds."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp._text import quote

_DAY = 86400
_MOMENT = re.compile(
    r"(?P<date>\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4})?"
    r"(?:(?(date)(?:T|,? +))"
    r"(?P<first>\d{1,6}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d|60))?(?:[.,](?P<fraction>\d+))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|GMT)?(?:(?P<hours>[+-]\d\d):?(?P<minutes>\d\d)?)?)?",
    re.ASCII,
)
# Each run of separators is a space by then. A year of two digits comes last.
_DATE_FORMATS = [
    "%Y %m %d",
    *(
        f"{day_and_month} {year}"
        for day_and_month in ("%d %m", "%m %d", "%d %b", "%d %B", "%b %d", "%B %d")
        for year in ("%Y", "%y")
    ),
]


class _Moment(NamedTuple):
    date: str  # empty for a clock time alone
    seconds: int  # from midnight, in UTC if the cell gives its zone
    fraction: float  # of a second; kept apart, so that differences lose no digits


def is_moment(cell: str) -> bool:
    """Whether the cell is a date, a clock time, or both."""
    return bool(cell and _MOMENT.fullmatch(cell))


def elapsed_seconds(cells: Sequence[str], place: Callable[[int], str]) -> Array:
    """The seconds since the first cell that isn't empty; NaN for one that is.

    Without dates, a clock that falls back by over 12 hours has passed midnight. `place` names a
    row in messages.
    """
    rows = [row for row, cell in enumerate(cells) if cell]
    moments = []
    for row in rows:
        moments.append(moment := _read(cells[row]))
        if moment is None or bool(moment.date) != bool(moments[0] and moments[0].date):
            raise InputError(
                f"{place(row)}: {quote(cells[row])} is not a date or a clock time like the first, "
                f"{quote(cells[rows[0]])}. Write them all alike, as in 2026-03-04 23:59:55.25."
            )
    dates, whole, fractions = zip(*moments, strict=True)
    seconds = np.array(whole)
    if dates[0]:
        days = _days(dict(zip(dates, rows, strict=True)), place)
        seconds += _DAY * np.array([days[date] for date in dates])
    elif seconds.max() <= _DAY:
        seconds[1:] += _DAY * np.cumsum(np.diff(seconds) < -_DAY / 2)
    elapsed = np.full(len(cells), np.nan)
    elapsed[rows] = (seconds - seconds[0]) + (np.array(fractions) - fractions[0])
    return elapsed


def _read(cell: str) -> _Moment | None:
    if not (parts := _MOMENT.fullmatch(cell)):
        return None
    hours, minutes, seconds = (int(parts[key] or 0) for key in ("first", "second", "third"))
    if parts["fraction"] and not parts["third"]:  # a stopwatch's 12:30.5
        hours, minutes, seconds = 0, hours, minutes
    if parts["half"]:
        hours = hours % 12 + 12 * (parts["half"].lower() == "pm")
    if zone := parts["hours"]:
        hours -= int(zone)
        minutes -= int(zone[0] + (parts["minutes"] or "0"))
    fraction = float(f"0.{parts['fraction'] or 0}")
    return _Moment(parts["date"] or "", 3600 * hours + 60 * minutes + seconds, fraction)


def _days(rows: dict[str, int], place: Callable[[int], str]) -> dict[str, int]:
    """Each date's days since the first. All formats that suit the whole column must agree."""
    formats, days = _DATE_FORMATS, {form: list[int]() for form in _DATE_FORMATS}
    for date, row in rows.items():
        found = {form: _ordinal(date, form) for form in formats}
        formats = [form for form in formats if found[form]]
        if not formats:
            raise InputError(
                f"{place(row)}: {quote(date)} is not a date, or not written like those above it. "
                "Write them as year-month-day, as in 2026-03-04."
            )
        for form in formats:
            days[form].append(found[form])
    counts = np.array([days[form] for form in formats])
    counts -= counts[:, :1]
    for (date, row), readings in zip(rows.items(), counts.T, strict=True):
        if np.ptp(readings):
            raise InputError(
                f"{place(row)}: in {quote(date)} either the day or the month could come first. "
                "Write the dates as year-month-day, as in 2026-03-04."
            )
    return dict(zip(rows, counts[0].tolist(), strict=True))


def _ordinal(date: str, form: str) -> int:
    """The day's number, or 0 if the date doesn't have this format."""
    if "." in date and form.startswith("%m"):  # with points, the day comes first everywhere
        return 0
    try:
        return datetime.strptime(re.sub(r"[-/., ]+", " ", date), form).toordinal()
    except ValueError:
        return 0
