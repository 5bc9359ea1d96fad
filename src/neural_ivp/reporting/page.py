"""Build one self-contained HTML page. All text is escaped: nothing given here is read as markup."""

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib.resources import files
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

import jinja2

Tone = Literal["plain", "good", "warning", "bad"]


class Link(NamedTuple):
    """A cell or list item that leads to a file. `path` is relative to the page, with slashes."""

    text: str
    path: str


class _Cell(NamedTuple):
    text: str
    numeric: bool = False
    href: str | None = None


class Page:
    """Add blocks in the order in which they are read, then call `html`."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title, self.subtitle = title, subtitle
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._add("heading", text=text)

    def paragraph(self, text: str) -> None:
        self._add("paragraph", text=text)

    def notice(self, lead: str, text: str = "", tone: Tone = "plain") -> None:
        """A box that stands out, with `lead` in bold."""
        self._add("notice", lead=lead, text=text, tone=tone)

    def code(self, text: str) -> None:
        self._add("code", text=text)

    def facts(self, facts: Mapping[str, object]) -> None:
        """A grid of labelled values. One that is None is left out."""
        items = [(label, _cell(value)) for label, value in facts.items() if value is not None]
        self._add("facts", cells=items)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """A cell is text, a number, a `Link` or None. A float is shown to four digits."""
        cells = [[_cell(value) for value in row] for row in rows]
        numeric = [any(row[i].numeric for row in cells if i < len(row)) for i in range(len(header))]
        self._add("table", header=header, rows=cells, numeric=numeric)

    def figure(self, png: bytes, caption: str = "") -> None:
        """Its size on the page follows its pixels, so that all figures have text of one size."""
        pixels = int.from_bytes(png[16:20])  # the width, in the PNG's header
        self._add("figure", data=base64.b64encode(png).decode(), caption=caption, pixels=pixels)

    def html(self) -> str:
        text = _template().render(title=self.title, subtitle=self.subtitle, blocks=self._blocks)
        # A file's name that isn't valid UTF-8 reaches Python with surrogates, which can't be saved.
        return text.encode(errors="replace").decode()

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})


def _cell(value: object) -> _Cell:
    if isinstance(value, Link):
        return _Cell(value.text, href=quote(value.path, errors="surrogateescape"))
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return _Cell("–")
    if isinstance(value, Real) and not isinstance(value, bool):
        return _Cell(str(value) if isinstance(value, Integral) else f"{float(value):.4g}", True)
    return _Cell(str(value))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(source)
