"""The numbers that a solution depends on, parameters and initial values, and their names."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from neural_ivp._errors import InputError, suggest
from neural_ivp._text import look_alike, plain
from neural_ivp.expressions.syntax import dotted, split_derivative, stem, suffixed
from neural_ivp.problem.document import Document
from neural_ivp.problem.equations import Equations
from neural_ivp.problem.names import initial_keys


class Quantity(NamedTuple):
    """A real parameter or initial value, or one part of a complex one, or one element."""

    name: str
    key: str  # under `parameters` or `initial`, followed by any index: m[2]
    part: str  # "_re" or "_im" of a complex one, else ""
    component: int | None  # of the state; None for a parameter

    @property
    def section(self) -> str:
        return "parameters" if self.component is None else "initial"


def every_quantity(
    document: Document, parameters: Mapping[str, float | complex], equations: Equations
) -> tuple[Quantity, ...]:
    """The parameters, then the initial values, with names like k, m[2], x_dot and g_re."""
    found = [
        Quantity(suffixed(key, part), key, part, None)
        for key, value in parameters.items()
        for part in (("_re", "_im") if isinstance(value, complex) else ("",))
    ]
    keys = initial_keys(document)
    complex_names = {q.name for q in equations.state if q.imaginary}
    for component, q in enumerate(equations.state):
        if key := keys.get((stem(q.name), q.order)):  # `final` leaves out the velocities
            part = "_im" if q.imaginary else "_re" * (q.name in complex_names)
            name, index = dotted(suffixed(q.name, part), q.order), q.name[len(stem(q.name)) :]
            found.append(Quantity(name, key + index, part, component))
    return tuple(found)


def find_quantities(names: Sequence[str], known: Sequence[Quantity]) -> tuple[Quantity, ...]:
    """Each keeps the name as it was written.

    The name of a complex value stands for both its parts, and that of an array or a row for all
    its elements.
    """
    exact = {q.name: q for q in known}
    found: dict[tuple, Quantity] = {}
    for name in names:
        matches = [exact[name]] if name in exact else _matches(name, known)
        if not matches:
            hint = suggest(name, list(exact)[:40])
            raise InputError(f"{name} is not a parameter or an initial value. {hint}")
        if any(match[1:] in found for match in matches):
            raise InputError(f"{name} is listed twice. Keep one of them.")
        found |= {match[1:]: match for match in matches}
    return tuple(found.values())


def _matches(name: str, known: Sequence[Quantity]) -> list[Quantity]:
    spelling = _spelt(name)
    return [q._replace(name=name) for q in known if _spelt(q.name) == spelling] or [
        q
        for q in known
        if any(f"{_spelt(whole)}[".startswith(f"{spelling}[") for whole in (q.key, q.name))
    ]


def _spelt(name: str) -> str:
    """One spelling for x'[0], x[0]' and x_dot[0]."""
    if not (name.isascii() and '"' not in name):
        name = look_alike(plain(name))
    start, bracket, index = name.strip().partition("[")
    return (
        _spelt_stem(start + "'" * index.count("'"))
        + bracket
        + index.replace("'", "").replace(" ", "").replace(",", "][")
    )


@functools.lru_cache(maxsize=1024)
def _spelt_stem(name: str) -> str:
    return dotted(*split_derivative(name, ()))
