"""Dates and clock times as seconds."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple, NoReturn

import numpy as np

from neural_ivp._arrays import Array, Indices
from neural_ivp._errors import InputError
from neural_ivp._text import quote
from neural_ivp.tables.origin import Origin

_HOUR, _DAY = 3600, 86400
_JITTER = 60  # seconds by which a log's rows may be out of order
_MOMENT = re.compile(
    r"(?P<date>\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4})?"
    r"(?:(?(date)(?:T|,? +))"
    r"(?P<first>\d{1,6}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d|60))?(?:[.,](?P<fraction>\d+))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<hours>[+-]\d\d):?(?P<minutes>\d\d)?)?)?",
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


# What a title such as Time (mm:ss) or Date (dd/mm/yyyy) says of its cells.
_HOURS = r"(?:hh?|hrs?|hours?)"
_MINUTES = r"(?:mm?|mins?|minutes?)"
_SECONDS = r"(?:ss?|secs?|seconds?)"
_HOURS_FIRST = re.compile(
    rf"(?i)(?<![a-z]){_HOURS}\]? ?[:_] ?{_MINUTES}(?![a-z])|[(\[]{_HOURS}[)\]]"
)
_MINUTES_FIRST = re.compile(
    rf"(?i)(?<![a-z]){_MINUTES}\]? ?[:_] ?{_SECONDS}(?![a-z])(?P<more> ?:)?"
    rf"|[(\[](?:{_MINUTES}|{_SECONDS})[)\]]"
)
_DATE_ORDER = re.compile(r"(?i)\b(?:d+\Wm+\Wy+|m+\Wd+\Wy+|y+\Wm+\Wd+)\b")

_Refusal = Callable[[int, str], NoReturn]  # of the time with this index, for this cause


class Elapsed(NamedTuple):
    seconds: Array
    assumption: str  # what the cells leave open, to follow "The column …"; or empty
    origin: Origin


def is_moment(cell: str) -> bool:
    """Whether the cell is a date, a clock time, or both."""
    return bool(cell and _MOMENT.fullmatch(cell))


def elapsed_seconds(
    cells: Sequence[str], title: str, place: Callable[[int], str], may_assume: bool
) -> Elapsed:
    """The seconds since the earliest cell; NaN for an empty one.

    `title` may state the cells' format, and `place` names a row in messages. Unless the caller
    passes assumptions on, and so `may_assume`, clock times in no order are refused.
    """
    moments: dict[int, re.Match[str]] = {}
    for row, cell in enumerate(cells):
        if not cell:
            continue
        parts = _MOMENT.fullmatch(cell)
        first = next(iter(moments.values()), parts)
        if not (parts and first) or bool(parts["date"]) != bool(first["date"]):
            raise InputError(
                f"{place(row)}: {quote(cell)} is not a date or a clock time like the first, "
                f"{quote(next(filter(None, cells)))}. Write them all alike, as in "
                "2026-03-04 23:59:55.25."
            )
        moments[row] = parts
    in_minutes, assumed = _counts_minutes(moments, title, place)
    assumption = assumed * (
        "is read as hours and minutes. For minutes and seconds, put (mm:ss) in its title."
    )
    whole, fractions = zip(*(_clock(parts, in_minutes) for parts in moments.values()), strict=True)
    seconds, dates = np.array(whole), [parts["date"] for parts in moments.values()]
    rows, first_days = list(moments), tuple[int, ...]()

    def refuse(index: int, cause: str) -> NoReturn:
        raise InputError(f"{place(rows[index])}: {quote(cells[rows[index]])} {cause}")

    zoned = any(parts["utc"] or parts["hours"] for parts in moments.values())
    if dates[0]:
        days, first_days = _days(dict(zip(dates, moments, strict=True)), title, place)
        seconds += _DAY * np.array([days[date] for date in dates])
    if not (in_minutes or zoned) and all(
        1 <= int(parts["first"] or 0) <= 12 and not parts["half"] for parts in moments.values()
    ):
        _refuse_twelve_hours(seconds, refuse)
    if in_minutes and not dates[0]:
        written, seconds = seconds, _past_the_hour(seconds)
        if (seconds != written).any():
            assumption = "starts again from 00:00, which is taken for a full hour."
    elif not dates[0] and seconds.max() <= _DAY:
        if may_assume and _is_shuffled(seconds):
            assumption += " It " * bool(assumption) + "is in no order, and is taken for one day."
        else:
            seconds = _past_midnight(seconds, refuse)
    earliest = np.lexsort((fractions, seconds))[0]
    elapsed = np.full(len(cells), np.nan)
    # The fractions are kept apart until now, so that the differences lose no digits.
    elapsed[list(moments)] = (
        seconds - seconds[earliest] + (np.array(fractions) - fractions[earliest])
    )
    kind = "dates" if dates[0] else "stopwatch" if in_minutes else "clock"
    start = int(seconds[earliest]) if dates[0] else whole[earliest]
    if dates[0]:
        first_days, start = tuple(day + start // _DAY for day in first_days), start % _DAY
    length = float(np.nanmax(elapsed))
    origin = Origin(kind, first_days, start, fractions[earliest], zoned, length)
    return Elapsed(elapsed, assumption, origin)


def _counts_minutes(
    moments: dict[int, re.Match[str]], title: str, place: Callable[[int], str]
) -> tuple[bool, bool]:
    """Whether 12:30 is minutes and seconds in this column, and whether that is an assumption."""

    def refuse(row: int, cause: str) -> NoReturn:
        raise InputError(f"{place(row)}: {quote(moments[row][0])} {cause}")

    clocks = {row: parts for row, parts in moments.items() if parts["first"]}
    short = {row: parts for row, parts in clocks.items() if not parts["third"]}
    long = [row for row in clocks if row not in short]
    says_hours = _HOURS_FIRST.search(title)
    says_minutes = None if says_hours else _MINUTES_FIRST.search(title)
    if any(parts["date"] or parts["half"] or parts["hours"] for parts in clocks.values()):
        return bool(says_minutes and ":" in says_minutes[0] and not long), False
    if short and long:
        refuse(
            max(min(short), long[0]),
            "has another number of fields than the first time, so those with two could count "
            "hours or minutes. Write them all as hh:mm:ss.",
        )
    if long:
        # A spreadsheet takes a typed 1:30 for hours and minutes, and saves it as 01:30:00.
        padded = len(long) > 1 and all(clocks[row]["third"] == "00" for row in long)
        if says_minutes and ":" in says_minutes[0] and (padded or says_minutes["more"]):
            refuse(
                long[-1],
                "reads as hours, minutes and seconds, but its title begins with minutes. Write "
                "the times like 12:30.5, or put (hh:mm:ss) in the title.",
            )
        return False, False
    if says_minutes or says_hours or not short:
        return bool(says_minutes), False
    if any(parts["fraction"] for parts in short.values()):  # a stopwatch's 12:30.5
        return True, False
    for row in (row for row, parts in short.items() if int(parts["first"]) > 24):
        refuse(row, "could count hours or minutes. Put (hh:mm) or (mm:ss) in its column's title.")
    return False, True


def _clock(parts: re.Match[str], in_minutes: bool) -> tuple[int, float]:
    """Whole seconds from midnight, in UTC if the cell gives its zone, and the rest of a second."""
    hours, minutes, seconds = (int(parts[key] or 0) for key in ("first", "second", "third"))
    fraction = float(f"0.{parts['fraction'] or 0}")
    if in_minutes:
        hours, minutes, seconds = 0, hours, minutes
    elif not parts["third"]:
        seconds, fraction = int(60 * fraction), 60 * fraction % 1
    if parts["half"]:
        hours = hours % 12 + 12 * (parts["half"].lower() == "pm")
    if zone := parts["hours"]:
        hours -= int(zone)
        minutes -= int(zone[0] + (parts["minutes"] or "0"))
    return _HOUR * hours + 60 * minutes + seconds, fraction


def _against_the_log(seconds: Indices) -> tuple[int, Indices]:
    """A log's direction, −1 if the newest row comes first, and how far each step goes back."""
    steps = np.diff(seconds)
    up, down = steps[steps > 0], -steps[steps < 0]
    if not len(up):  # a lone long step down is a clock that has gone round
        newest_first = len(down) != 1 or down[0] < _DAY / 4
    elif len(up) == len(down):
        newest_first = 4 * (-steps % _DAY).sum() <= (steps % _DAY).sum()
    else:
        newest_first = len(down) > len(up)
    direction = -1 if newest_first else 1
    return direction, (-direction * steps).clip(0)


def _refuse_twelve_hours(seconds: Indices, refuse: _Refusal) -> None:
    """For a column with hours from 1 to 12 only, and no AM or PM."""
    back = _against_the_log(seconds)[1]
    if back.any() and np.all((back == 0) | ((back >= _DAY / 4) & (back < _DAY / 2))):
        refuse(
            int(np.flatnonzero(back)[0]) + 1,
            "may be on a 12-hour clock. Add AM and PM, or count the hours to 24. If the rows are "
            "just out of order, sort them from the earliest.",
        )


def _is_shuffled(seconds: Indices) -> bool:
    """Whether clock times go back too often, and too irregularly, for a log of several days.

    So do several runs, one below the other, that are each timed from 0:00.
    """
    back, spread = _against_the_log(seconds)[1], np.ptp(seconds)
    doubtful = back[(back > _JITTER) & (back <= _DAY / 2)]
    if not len(doubtful):
        return False
    if seconds.min() < _HOUR and spread <= _DAY / 4:
        return True
    often = np.count_nonzero(back > _JITTER) >= max(2, len(back) / 3)
    return bool(often and doubtful.min() < spread / 2)


def _past_midnight(seconds: Indices, refuse: _Refusal) -> Indices:
    """A clock that goes back by over 12 hours has passed midnight. By less, it may have."""
    direction, back = _against_the_log(seconds)
    for step in np.flatnonzero((back > _JITTER) & (back <= _DAY / 2)).tolist():
        refuse(
            step + 1,
            "could be on another day than the row above, or out of order. Give the times their "
            "dates, as in 2026-03-04 08:00, or sort one day's rows from the earliest.",
        )
    return seconds + direction * _DAY * np.append(0, np.cumsum(back > _DAY / 2))


def _past_the_hour(seconds: Indices) -> Indices:
    """A stopwatch that jumps by over half an hour, against the log's direction, has gone round."""
    steps = np.diff(seconds)
    small = np.sign(steps[np.abs(steps) <= _HOUR / 2])
    if seconds.max() > _HOUR or not len(small):  # it needn't go round at all
        return seconds
    direction = -1 if small.sum() < 0 else 1
    turns = np.append(0, np.cumsum(direction * steps < -_HOUR / 2))
    is_log = np.sum(direction * small < 0) <= len(small) / 10  # shuffled rows jump anyhow
    return seconds + direction * _HOUR * turns if is_log else seconds


def _days(
    rows: dict[str, int], title: str, place: Callable[[int], str]
) -> tuple[dict[str, int], tuple[int, ...]]:
    """Each date's days since the first, and the ordinals that the first may have.

    All formats that suit the whole column must agree on the former.
    """
    formats = _formats(title, next(iter(rows)))
    days = {form: list[int]() for form in formats}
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
    firsts = tuple(sorted(set(counts[:, 0].tolist())))
    counts -= counts[:, :1]
    for (date, row), readings in zip(rows.items(), counts.T, strict=True):
        if np.ptp(readings):
            raise InputError(
                f"{place(row)}: in {quote(date)} either the day or the month could come first. "
                "Put (dd/mm/yyyy) or (mm/dd/yyyy) in its column's title."
            )
    return dict(zip(rows, counts[0].tolist(), strict=True)), firsts


def _formats(title: str, first: str) -> list[str]:
    """The formats that a column may have, given its title and its first date."""
    if order := _DATE_ORDER.search(title):
        stated = " ".join(f"%{part[0]}" for part in re.split(r"\W", order[0].lower()))
        forms = [stated, stated.replace("y", "Y")]
        # A workbook's dates arrive as year-month-day, however it shows them.
        if any(_ordinal(first, form) for form in forms):
            return forms
    # With points, the day comes first everywhere.
    return [form for form in _DATE_FORMATS if not ("." in first and form.startswith("%m"))]


def _ordinal(date: str, form: str) -> int:
    """The day's number, or 0 if the date doesn't have this format."""
    try:
        return datetime.strptime(re.sub(r"[-/., ]+", " ", date), form).toordinal()
    except ValueError:
        return 0
