"""A problem's coordinates, or formulas of them, at given times."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp._text import quote
from neural_ivp.tables.headings import Heading, Vocabulary, names_its_value
from neural_ivp.tables.origin import Origin
from neural_ivp.tables.selection import Assignment, Choice, Selection, count_known
from neural_ivp.tables.table import Column, Source, Table, blaming, counter_of, read_table

_NOTES, _LEGEND, _ORIGIN = "# notes", "# columns", "# origin"
_MOST_LISTED = 12  # columns whose title is just their quantity's name

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows in order of time. The arrays other than `times` are (columns, rows)."""

    columns: tuple[Heading, ...]
    times: Array
    values: Array
    given: Mask  # false in a gap
    sigmas: Array | None
    notes: tuple[str, ...]  # a sentence on whatever the source holds that isn't used
    legend: str = ""  # which column became what; empty if each title is its quantity's name
    variable: str = "t"
    origin: Origin | None = None  # what the times count from, if they were dates or clock times

    def describe(self) -> list[str]:
        """Sentences that say which column became what, and what was left out."""
        names = [self.variable, *(column.name for column in self.columns[:_MOST_LISTED])]
        names += ["and so on"] * (len(self.columns) > _MOST_LISTED)
        uncertain = "" if self.sigmas is None else ", with uncertainties"
        return [self.legend or f"The columns are {', '.join(names)}{uncertain}.", *self.notes]

    def to_plain(self) -> dict[str, Any]:
        """Columns that `read_observations` takes back, given an `Assignment` for each formula."""

        def listed(values: Array, given: Mask) -> list[float | None]:
            return [v if g else None for v, g in zip(values.tolist(), given, strict=True)]

        plain: dict[str, Any] = {self.variable: self.times.tolist()}
        for index, column in enumerate(self.columns):
            plain[column.name] = listed(self.values[index], self.given[index])
            if self.sigmas is not None:
                plain[f"sigma({column.name})"] = listed(self.sigmas[index], self.given[index])
        if self.notes:
            plain[_NOTES] = list(self.notes)
        if self.origin:
            plain[_ORIGIN] = self.origin.to_plain()
        return plain | ({_LEGEND: [self.legend]} if self.legend else {})


def stored_origin(source: Source | None) -> Origin | None:
    """What the times count from, in columns that `Observations.to_plain` gave."""
    if isinstance(source, Mapping) and _ORIGIN in source:
        return Origin.from_plain(source[_ORIGIN])
    return None


def read_observations(
    source: Source,
    vocabulary: Vocabulary | Sequence[str],
    measured_in: tuple[float, float] | None = None,
    assignments: Sequence[Assignment] = (),
    zero: Origin | None = None,
) -> Observations:
    """Read a table by a vocabulary, or by the coordinates' names. Raises `InputError`.

    `measured_in` says that the values are measurements: rows outside that interval are left out,
    and NaN is a gap. In a computed trajectory NaN and infinity are results, and are kept.
    Dates and clock times count from `zero`, or else from the earliest of them.
    """
    known = vocabulary if isinstance(vocabulary, Vocabulary) else Vocabulary(vocabulary)
    assigned, stored = counter_of(each.title for each in assignments), {}
    origin = stored_origin(source)
    if isinstance(source, Mapping):
        stored = {key: source[key] for key in (_NOTES, _LEGEND) if key in source}
        source = {
            title: cells for title, cells in source.items() if title not in (*stored, _ORIGIN)
        }
    earlier = dict(zip(stored, read_table(stored).cells, strict=True))
    table = read_table(source, lambda titles: count_known(titles, known) + assigned(titles))
    with table.blamed():
        header = table.sheet and (table.sheet.header_line or table.sheet.lines[0])
        with blaming(f"line {header}" if header else ""):
            selection = Selection(table, known, assignments if measured_in else None)
        notes = [*map(str, earlier.get(_NOTES, ())), *table.notes, *selection.notes]
        found = _observe(table, selection.chosen, notes, measured_in, zero)
    legend = " ".join(map(str, earlier.get(_LEGEND, ()))) or found.legend
    return replace(found, legend=legend, origin=found.origin or origin)


def _observe(
    table: Table,
    chosen: dict[Heading, Choice],
    notes: list[str],
    measured_in: tuple[float, float] | None,
    zero: Origin | None,
) -> Observations:
    def refuse(rows: Mask, cause: str) -> None:
        if rows.any():
            raise InputError(f"{table.place(rows.argmax())}: {cause}")

    chosen = dict(sorted(chosen.items(), key=lambda item: item[1].column))
    time = next(heading for heading in chosen if heading.kind == "time")
    indices = [choice.column for choice in chosen.values()]
    read = table.columns(indices, chosen[time].column, noted=True)
    columns = dict(zip(chosen, read, strict=True))
    notes += [column.note for column in read if column.note]
    scales = {heading: choice.scale for heading, choice in chosen.items()}
    own = columns[time].origin
    delay = own.since(zero) if own and zero else 0.0
    times = (columns[time].values + delay) * (scales[time] or 1.0)
    measured = {each: column for each, column in columns.items() if each.kind == "value"}
    if measured_in:
        measured = {each: c._replace(given=~np.isnan(c.values)) for each, c in measured.items()}
    used = np.zeros(len(times), bool) | np.any([c.given for c in measured.values()], axis=0)
    refuse(used & ~np.isfinite(times), "the time is missing or not finite. Give every row one.")
    if measured_in:
        used, remarks = _within(measured_in, times, used, time.name, columns[time].unit, refuse)
        times, notes = np.clip(times, *measured_in), notes + remarks
        for column in measured.values():
            refuse(used & np.isinf(column.values), f"{column.title} is infinite. Empty the cell.")
    measured = {each: c._replace(given=c.given & used) for each, c in measured.items()}
    notes += [
        f"The column {quote(c.title)} is empty." for c in measured.values() if not c.given.any()
    ]
    measured = {each: column for each, column in measured.items() if column.given.any()}
    if not measured:
        raise InputError("there are no values of any coordinate. Add a column with its name.")
    order = np.flatnonzero(used)[np.argsort(times[used], kind="stable")]
    sigmas = _sigmas(columns, scales, measured, refuse)
    values = [column.values * (scales[each] or 1.0) for each, column in measured.items()]
    return Observations(
        columns=tuple(measured),
        times=times[order],
        values=np.array(values)[:, order],
        given=np.array([column.given for column in measured.values()])[:, order],
        sigmas=None if sigmas is None else sigmas[:, order],
        notes=tuple(notes),
        legend=_legend(table, chosen, str(zero) if delay else "the earliest"),
        variable=time.name,
        origin=own and (zero or own),
    )


def _within(
    interval: tuple[float, float],
    times: Array,
    used: Mask,
    variable: str,
    unit: str,
    refuse: Callable[[Mask, str], None],
) -> tuple[Mask, list[str]]:
    """The used rows that lie in the interval, and a note if some don't."""
    low, high = interval
    end = high if math.isfinite(high) else low
    slack = 1e-12 * (end - low) + 4 * math.ulp(max(abs(low), abs(end)))
    outside = used & ((times < low - slack) | (times > high + slack))
    if not outside.any():
        return used, []
    inside, span = used & ~outside, f"time, [{low:.12g}, {high:.12g}]"
    if len(np.unique(times[inside])) < 2:
        refuse(
            outside,
            f"{variable} = {times[outside.argmax()]:.12g} lies outside {span}, and too few rows "
            "lie inside. Widen the interval, or convert the units, as in "
            f"columns: {{{variable}: {{title: …, scale: 0.001}}}}",
        )
    note = (
        f"{outside.sum()} of the {used.sum()} rows are not used: they lie outside {span}, while "
        f"the table runs from {times[used].min():.6g} to {times[used].max():.6g}"
    )
    return inside, [f"{note} (its unit is {unit})." if unit not in ("", "s") else f"{note}."]


def _legend(table: Table, chosen: dict[Heading, Choice], zero: str) -> str:
    parts, obvious = [], 0
    for heading, (index, scale) in chosen.items():
        dated = heading.kind == "time" and table.has_dates(index)
        same = table.titles[index] == heading.title and not (scale or dated)
        obvious += same
        if not same or obvious <= _MOST_LISTED:
            how = f" in seconds from {zero}" * dated + (f" × {scale:g}" if scale else "")
            parts.append(f"{table.label(index)}{how} is {heading.title}")
    if obvious > _MOST_LISTED:
        parts.append(f"{obvious - _MOST_LISTED} more are what their titles say")
    return "" if obvious == len(chosen) else f"The column {', '.join(parts)}."


def _sigmas(
    columns: dict[Heading, Column],
    scales: dict[Heading, float | None],
    measured: dict[Heading, Column],
    refuse: Callable[[Mask, str], None],
) -> Array | None:
    """Every value has an uncertainty, or none has: there is no sound way to mix the two.

    An uncertainty with no scale of its own has that of its value.
    """
    stated = {
        each.name: each
        for each, column in columns.items()
        if each.kind == "sigma" and not np.isnan(column.values).all()
    }
    for name in stated.keys() - {each.name for each in columns if each.kind == "value"} - {""}:
        title = columns[stated[name]].title
        raise InputError(f"{quote(title)} has no column of values. Add or remove one.")
    if not stated:
        return None
    sigmas = []
    for heading, column in measured.items():
        own = stated.get(heading.name) or stated.get("")
        if own is None:
            raise InputError(
                f"{heading.name} has no uncertainties, but another column has. Add a column "
                f"sigma({heading.name}), or remove the others."
            )
        sigma = columns[own]
        if own.name and names_its_value(sigma.title):
            sigma = sigma._replace(unit="")
        percent = sigma.unit == "%" != column.unit
        if percent or (not scales[own] and column.unit and sigma.unit not in ("", column.unit)):
            raise InputError(
                f"{quote(column.title)} and {quote(sigma.title)} have different units, and none "
                "are converted unasked. Give both in the problem's"
                + ("." if percent else f", or give {own.title} a scale under columns.")
            )
        refuse(
            column.given & ~((sigma.values > 0) & np.isfinite(sigma.values)),
            f"{sigma.title} is missing or not positive. Give the uncertainty of {heading.name}.",
        )
        sigmas.append(sigma.values * abs(scales[own] or scales[heading] or 1.0))
    return np.array(sigmas)
