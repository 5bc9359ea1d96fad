"""What a column's title means."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from neural_ivp._text import look_alike, plain

_UNIT = re.compile(r"(.+?) ?(?:[(\[](.*)[)\]]|/ ?(?!dt\b)(.+))")
_SIGMA = r"(?i:sigma|σ|error|err|stdev|stddev|std|sd|uncertainty|unc|±)"
_SIGMA_OF = [
    re.compile(pattern)
    for pattern in (rf"{_SIGMA} ?\((.+)\)", rf"{_SIGMA}[_ ]?(.+)", rf"(.+?)[_ ]?{_SIGMA}")
]


class Heading(NamedTuple):
    """A `sigma` whose coordinate is None is the uncertainty of every value in its row."""

    kind: Literal["time", "value", "sigma"]
    name: str  # in the spelling of solution.csv: t, x, x_dot; or sigma(x)
    coordinate: int | None = None
    derivative: int = 0


class Vocabulary:
    """The titles that a problem's coordinates allow."""

    def __init__(self, coordinates: Sequence[str]) -> None:
        self.coordinates = tuple(coordinates)
        self._exact: dict[str, Heading] = dict.fromkeys(("t", "time"), Heading("time", "t"))
        for index, name in enumerate(coordinates):
            for spelling in (f"{name}_dot", f"{name} dot", f"{name}'", f"d{name}/dt"):
                self._exact[look_alike(spelling)] = Heading("value", f"{name}_dot", index, 1)
        for index, name in enumerate(coordinates):
            self._exact[look_alike(name)] = Heading("value", name, index)
        self._folded: dict[str, set[Heading]] = {}
        for spelling, heading in self._exact.items():
            self._folded.setdefault(spelling.casefold(), set()).add(heading)

    def read(self, title: str) -> tuple[Heading | None, str]:
        """The column's meaning, if it has just one, and its unit, if the title gives one."""
        title = look_alike(plain(title))
        if heading := self._meaning(title):
            return heading, ""
        if parts := _UNIT.fullmatch(title):
            return self._meaning(parts[1]), (parts[2] or parts[3] or "").strip()
        return None, ""

    def _meaning(self, title: str) -> Heading | None:
        if heading := self._quantity(title):
            return heading
        if re.fullmatch(_SIGMA, title):
            return Heading("sigma", "sigma")
        for pattern in _SIGMA_OF:
            of = (parts := pattern.fullmatch(title)) and self._quantity(parts[1])
            if of and of.kind == "value":
                return of._replace(kind="sigma", name=f"sigma({of.name})")
        return None

    def _quantity(self, title: str) -> Heading | None:
        """Letter case counts only where it tells two names apart."""
        alike = self._folded.get(title.casefold(), ())
        return self._exact.get(title) or (next(iter(alike)) if len(alike) == 1 else None)
