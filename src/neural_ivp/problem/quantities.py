"""The numbers that a solution depends on, parameters and initial values, and the key `fit`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from neural_ivp._errors import InputError, suggest
from neural_ivp._text import look_alike, plain
from neural_ivp.expressions.syntax import dotted, split_derivative
from neural_ivp.problem.constants import Constants
from neural_ivp.problem.document import Document
from neural_ivp.problem.equations import Equations
from neural_ivp.problem.names import initial_keys
from neural_ivp.tables import Observations, read_observations


class Quantity(NamedTuple):
    """A real parameter or initial value, or one part of a complex one."""

    name: str
    key: str  # under `parameters` or `initial`
    part: str  # "_re" or "_im" of a complex one, else ""
    component: int | None  # of the state; None for a parameter


def every_quantity(
    document: Document, parameters: Mapping[str, float | complex], equations: Equations
) -> tuple[Quantity, ...]:
    """The parameters, then the initial values, with names like k, x, x_dot and g_re."""
    found = [
        Quantity(key + part, key, part, None)
        for key, value in parameters.items()
        for part in (("_re", "_im") if isinstance(value, complex) else ("",))
    ]
    keys = initial_keys(document)
    complex_names = {q.name for q in equations.state if q.imaginary}
    for component, q in enumerate(equations.state):
        if key := keys.get((q.name, q.order)):  # `final` leaves out the velocities
            part = "_im" if q.imaginary else "_re" * (q.name in complex_names)
            found.append(Quantity(dotted(q.name + part, q.order), key, part, component))
    return tuple(found)


def find_quantities(names: Sequence[str], known: Sequence[Quantity]) -> tuple[Quantity, ...]:
    """Each keeps the name as it was written. That of a complex value stands for both parts."""
    found: list[Quantity] = []
    for name in names:
        matches = [q._replace(name=name) for q in known if _spelt(q.name) == _spelt(name)] or [
            q for q in known if _spelt(q.key) == _spelt(name)
        ]
        if not matches:
            hint = suggest(name, [q.name for q in known])
            raise InputError(f"{name} is not a parameter or an initial value. {hint}")
        if any(match[1:] == earlier[1:] for match in matches for earlier in found):
            raise InputError(f"{name} is listed twice. Keep one of them.")
        found += matches
    return tuple(found)


def read_fit(
    document: Document, constants: Constants, equations: Equations, time: tuple[float, float]
) -> tuple[Observations | None, tuple[Quantity, ...]]:
    """The measurements, and the unknowns that they are to determine."""
    if "data" not in document:
        if document.get("fit"):
            raise InputError("fit: there are no measurements to fit. Add, say, data: measured.csv")
        return None, ()
    if "final" in document:
        raise InputError(
            "data: a path between two endpoints can't be fitted. Replace final by guesses of the "
            "initial velocities, and list those under fit."
        )
    try:
        data = read_observations(document["data"], equations.coordinates[: equations.visible], time)
    except InputError as error:
        raise InputError(f"data: {error}") from None
    known = every_quantity(document, constants.parameters, equations)
    try:
        unknowns = find_quantities(document.get("fit", ()), known)
    except InputError as error:
        raise InputError(f"fit: {error}") from None
    times: dict[str, Any] = {"time": document["time"]}
    times["initial_time"] = [document.get("initial_time", 0.0)]
    fitted = [q.key + q.part for q in unknowns if q.component is None]
    for key, entries in times.items():
        for name, rates in zip(fitted, constants.rates(entries, fitted).T, strict=True):
            if rates.any():
                raise InputError(f"{key}: it depends on {name}, which is fitted. Give numbers.")
    return data, unknowns


def _spelt(name: str) -> str:
    return dotted(*split_derivative(look_alike(plain(name)), ()))
