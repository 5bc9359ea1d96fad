"""Decide which column of a table holds which quantity of a problem."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from neural_ivp._errors import InputError, suggest
from neural_ivp._text import quote
from neural_ivp.tables.headings import Heading, Match, Vocabulary
from neural_ivp.tables.table import Table, blaming
from neural_ivp.tables.units import is_other_unit, is_time_unit, spelling, split_unit

_TIME_WORD = re.compile(r"(?i)time|elapsed|\b(?:sec(?:ond)?|minute|hour|day|year)s?\b")
_DATE_TITLE = re.compile(r"(?i)date|day|clock|time ?stamp|date[ _/]?time")


class Assignment(NamedTuple):
    """An entry of the key `columns`: `formula` is the column `title` times `scale`."""

    formula: str
    title: str
    scale: float | None = None


class Choice(NamedTuple):
    column: int
    scale: float | None = None


class Selection:
    """The `chosen` column for each quantity, and `notes` on the others.

    `assignments` is None where the user has no key `columns`, which changes the advice.
    """

    def __init__(
        self, table: Table, vocabulary: Vocabulary, assignments: Sequence[Assignment] | None
    ) -> None:
        self._table, self._vocabulary, self._assignments = table, vocabulary, assignments
        self._time = Heading("time", vocabulary.variable)
        self.chosen: dict[Heading, Choice] = {}
        self.notes: list[str] = []
        for assignment in sorted(assignments or (), key=lambda a: "sigma" in a.formula):
            with blaming(f"columns.{assignment.formula}"):
                self._assign(assignment)
        assigned = set(self.chosen)
        self._matches = {index: vocabulary.read(table.titles[index]) for index in self._free()}
        if self._time not in self.chosen:
            self.chosen[self._time] = Choice(self._time_column())
        self._choose_by_title(assigned)
        self._account_for_others()

    def _free(self) -> list[int]:
        taken = {choice.column for choice in self.chosen.values()}
        return [index for index in range(len(self._table.titles)) if index not in taken]

    def _assign(self, assignment: Assignment) -> None:
        formula, vocabulary = spelling(assignment.formula), self._vocabulary
        match = vocabulary.match(formula)
        heading = Heading("value", formula)
        if match and match.looseness < 2:
            heading = match.heading
        elif formula in _time_names(vocabulary.variable):
            heading = self._time
        if heading in self.chosen:
            raise InputError(f"{heading.title} is given twice. Keep one of them.")
        index = self._table.find(assignment.title)
        self.chosen[heading] = Choice(index, assignment.scale)
        if heading.kind == "value":  # so that its uncertainty is known by either name
            vocabulary.add(formula, heading)
            if not vocabulary.match(name := split_unit(self._table.titles[index])[0]):
                vocabulary.add(name, heading)

    def _time_column(self) -> int:
        """The column whose title is closest to the variable's name, unless its unit says no."""
        table, variable = self._table, self._vocabulary.variable
        ranks = {
            index: (variable == "t" and is_other_unit(table.units[index]), looseness)
            for index, match in self._matches.items()
            if not (match and not match.looseness and not match.heading.is_formula)
            and (looseness := self._time_looseness(index)) is not None
        }
        ranks = {index: rank for index, rank in ranks.items() if rank < (True, 2)}
        best = [index for index, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) > 1:
            raise self._both(best, self._time)
        unknown = [i for i, match in self._matches.items() if not match and i not in ranks]
        likely = [index for index in unknown if self._may_be_time(index)]
        if not best:
            example = next(iter(likely or unknown), 0)
            if not any(table.titles):
                names = f"{variable},{self._vocabulary.coordinates[0]}"
                raise InputError(
                    f"the numbers have no header. Name the columns above them: {names}"
                )
            raise InputError(
                f"none of the columns {', '.join(map(table.label, self._matches))} is {variable}. "
                + self._advice(variable, example)
            )
        [index] = best
        against_unit, looseness = ranks[index]
        rivals = [other for other in likely if table.has_numbers(other)]
        if rivals and (against_unit or (looseness == 2 and not is_time_unit(table.units[index]))):
            raise InputError(
                f"{variable} could be the column {table.label(index)} or {table.label(rivals[0])}. "
                + self._advice(variable, rivals[0])
            )
        return index

    def _time_looseness(self, index: int) -> int | None:
        """0 for t and time, 1 for Time, 2 for T, 3 for a column of dates; else None."""
        title, names = spelling(self._table.titles[index]), _time_names(self._vocabulary.variable)
        name = re.split(r" ?[(\[/]", title)[0]
        if name in names:
            return 0
        if name.casefold() in map(str.casefold, names):
            return 1 if len(name) > 1 else 2
        return 3 if _DATE_TITLE.fullmatch(name) and self._table.has_dates(index) else None

    def _may_be_time(self, index: int) -> bool:
        table = self._table
        if is_time_unit(table.units[index]) or _TIME_WORD.search(table.titles[index]):
            return True
        return index == 0 and not table.units[0] and not table.counts_rows(0)

    def _choose_by_title(self, assigned: set[Heading]) -> None:
        """A formula's column is taken unasked only while some coordinate has none."""
        claims: dict[Heading, list[tuple[int, int]]] = {}
        for index in self._free():
            match = self._matches[index]
            if not match or match.heading in assigned or self._against_unit(index, match):
                continue
            claims.setdefault(match.heading, []).append((match.looseness, index))
        named = {heading.name for heading in (*assigned, *claims) if heading.kind == "value"}
        wanted = self._assignments is not None and not named >= set(self._vocabulary.coordinates)
        for heading, rivals in claims.items():
            formula = heading.coordinate is None and heading.name
            if formula and not wanted and heading._replace(kind="value") not in assigned:
                continue
            best = [index for looseness, index in rivals if looseness == min(rivals)[0]]
            if len(best) > 1:
                raise self._both(best, heading)
            self.chosen[heading] = Choice(best[0])

    def _against_unit(self, index: int, match: Match) -> bool:
        """Whether this is a second column of times, such as t (s) beside a coordinate T."""
        timed = self._time_looseness(index) is not None and is_time_unit(self._table.units[index])
        return timed and match.looseness > 0

    def _account_for_others(self) -> None:
        """Refuse a column that may be a coordinate under another name, and note the rest."""
        table, variable = self._table, self._vocabulary.variable
        values = {heading.name for heading in self.chosen if heading.kind == "value"}
        absent = [name for name in self._vocabulary.coordinates if name not in values]
        others = [i for i in self._free() if any(c not in ("", None) for c in table.cells[i])]
        time = self.chosen[self._time].column
        if time - 1 in others and table.has_dates(time) and table.has_dates(time - 1):
            others.remove(time - 1)  # the clock times' dates
        for index in others:
            title, index_column = table.titles[index], not index and table.counts_rows(0)
            if title.startswith("#") or index_column or not table.has_numbers(index):
                continue
            if self._assignments and values:
                continue
            if not title:
                raise InputError(f"column {index + 1} has numbers but no title. Give it one.")
            if absent and not self._matches[index] and self._time_looseness(index) is None:
                hint = suggest(split_unit(title)[0], absent)
                name = hint.removeprefix("Did you mean ").removesuffix("?")
                advice = self._advice(name if name in absent else absent[0], index)
                if values and self._assignments is not None:
                    advice += (
                        f" If it is not to be used, add columns: {self._entry(variable, time)}"
                    )
                raise InputError(
                    f"the column {quote(title)} is not a coordinate, a velocity or an uncertainty. "
                    f"{hint} {advice}"
                )
        if others:
            listed = ", ".join(map(table.label, others))
            self.notes.append(f"Not used: the column{'s' * (len(others) > 1)} {listed}.")
        for index in others:
            match = self._matches[index] if self._assignments is not None else None
            if match and match.heading.is_formula and match.heading not in self.chosen:
                self.notes.append(
                    f"To use it, add columns: {self._entry(match.heading.name, index)}"
                )

    def _both(self, indices: list[int], heading: Heading) -> InputError:
        first, second = map(self._table.label, indices[:2])
        advice = self._advice(heading.title, indices[0])
        return InputError(f"the columns {first} and {second} are both {heading.title}. {advice}")

    def _advice(self, name: str, index: int) -> str:
        if self._assignments is None:
            return f"Give the title {name} to the column that holds it, and to no other."
        return f"Say which column is {name}, as in columns: {self._entry(name, index)}."

    def _entry(self, name: str, index: int) -> str:
        """An entry of `columns`, as YAML."""
        title = self._table.titles[index] or str(index + 1)
        key, value = (quote(s) if re.search(r"[][{},:#]", s) else s for s in (name, title))
        return f"{{{key}: {value}}}"


def count_known(titles: list[str], vocabulary: Vocabulary) -> int:
    """How many of a line's titles the problem knows. A header has at least two titles."""
    times = {name.casefold() for name in _time_names(vocabulary.variable)}
    known = (split_unit(title)[0].casefold() in times or vocabulary.read(title) for title in titles)
    return sum(map(bool, known)) if len(titles) > 1 else 0


def _time_names(variable: str) -> tuple[str, ...]:
    return ("t", "time") if variable == "t" else (spelling(variable),)
