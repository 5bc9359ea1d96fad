"""Which quantity of a problem a column's title names."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

from neural_ivp.tables.units import spelling, split_unit

_SIGMA = r"(?i:sigma|σ|error|err|stdev|stddev|std|sd|uncertainty|unc|±)"
_SIGMA_OF = [
    re.compile(pattern)
    for pattern in (rf"{_SIGMA} ?\((.+)\)", rf"{_SIGMA}[_ ]?(.+)", rf"(.+?)[_ ]?{_SIGMA}")
]
_INDEXED = re.compile(r"(.*?)((?:\[\d+\])*)")


class Heading(NamedTuple):
    """What a column holds. A value with no coordinate is that of the formula `name`."""

    kind: Literal["time", "value", "sigma"]
    name: str  # as in solution.csv: t, x, x_dot. A sigma has its value's, or none for a whole row
    coordinate: int | None = None
    derivative: int = 0

    @property
    def title(self) -> str:
        if self.kind != "sigma":
            return self.name
        return f"sigma({self.name})" if self.name else "sigma"

    @property
    def is_formula(self) -> bool:
        return self.kind == "value" and self.coordinate is None


class Match(NamedTuple):
    looseness: int  # 0 for the exact name, 1 with Greek letters spelt out, 2 in another case
    heading: Heading


def names_its_value(title: str) -> bool:
    """Whether a title is like sigma(x), whose brackets hold no unit."""
    return bool(re.fullmatch(_SIGMA, split_unit(title)[0])) and title.endswith(")")


def _spelt_out(title: str) -> str:
    """Write θ and $\\theta$ as theta, and Ω as Omega."""

    def name(letter: re.Match[str]) -> str:
        word = unicodedata.name(letter[0], "?").split()[-1].replace("LAMDA", "LAMBDA")
        return word.title() if letter[0].isupper() else word.lower()

    return re.sub(r"[Α-Ωα-ω]", name, re.sub(r"[$\\]", "", title))


_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    _spelt_out,
    lambda title: _spelt_out(title).casefold(),
)


class Vocabulary:
    """The titles of a problem's coordinates, their derivatives, and the `formulas` it names."""

    def __init__(
        self, coordinates: Sequence[str], variable: str = "t", formulas: Iterable[str] = ()
    ) -> None:
        self.coordinates, self.variable = tuple(coordinates), variable
        self._known: list[dict[str, set[Heading]]] = [{} for _ in _SPELLINGS]
        titles = {name: Heading("value", name) for name in formulas}
        for index, name in enumerate(coordinates):
            stem, at = _INDEXED.fullmatch(name).groups()  # type: ignore[union-attr]
            second = [f"{name}''", f"{stem}''{at}", f"{stem}_ddot{at}"]
            second += [f"d2{name}/d{variable}2", f"d^2 {name}/d{variable}^2"]
            titles = dict.fromkeys(second, Heading("value", second[0])) | titles
            first = [f"{stem}_dot{at}", f"{name} dot", f"{name}'", f"{stem}'{at}"]
            first += [f"d{name}/d{variable}"]
            titles.update(dict.fromkeys(first, Heading("value", first[0], index, 1)))
        titles.update({name: Heading("value", name, i) for i, name in enumerate(coordinates)})
        for title, heading in titles.items():
            self.add(title, heading)

    def add(self, title: str, heading: Heading) -> None:
        for known, respell in zip(self._known, _SPELLINGS, strict=True):
            known.setdefault(respell(spelling(title)), set()).add(heading)

    def read(self, title: str) -> Match | None:
        """The value or the uncertainty that a title names, with or without a unit after it."""
        title = spelling(title)
        names = (title, split_unit(title)[0], re.split(r" ?[(\[]", title)[0])
        return next(filter(None, map(self.match, dict.fromkeys(names))), None)

    def match(self, name: str) -> Match | None:
        """As `read`, for a name with no unit. A loose match counts only if it is the only one."""
        for looseness in range(len(_SPELLINGS)):
            value = self._value(name, looseness)
            if value and not value.is_formula:
                return Match(looseness, value)
            for pattern in _SIGMA_OF:
                if (parts := pattern.fullmatch(name)) and (of := self._value(parts[1], looseness)):
                    return Match(looseness, of._replace(kind="sigma"))
            if value and not re.fullmatch(_SIGMA, name):
                return Match(looseness, value)
        return Match(0, Heading("sigma", "")) if re.fullmatch(_SIGMA, name) else None

    def _value(self, name: str, looseness: int) -> Heading | None:
        alike = self._known[looseness].get(_SPELLINGS[looseness](name), set())
        alike = {heading for heading in alike if not heading.is_formula} or alike
        return next(iter(alike)) if len(alike) == 1 else None
