"""A problem's parameters and initial values changed: one at a time, as a batch, or slightly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp.expressions.arrays import element_names
from neural_ivp.expressions.graph import Node, Variable, symbols_of
from neural_ivp.expressions.precise import evaluate_precisely
from neural_ivp.expressions.syntax import stem
from neural_ivp.problem.consistency import consistent_rates, consistent_start, with_explicit
from neural_ivp.problem.constants import Element
from neural_ivp.problem.document import Document
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.entries import entry, unwrap
from neural_ivp.problem.quantities import Quantity, find_quantities

if TYPE_CHECKING:
    from neural_ivp.problem.problem import Problem


def document_with(problem: Problem, values: Mapping[str, Any]) -> Document:
    """An array with a changed element is written out as numbers."""
    changed: dict[tuple[str, str], NDArray] = {}
    for q, value in by_quantity(problem, values, ()).items():
        place = q.section, stem(q.key)
        if q.key == place[1] and not q.part:
            changed[place] = value
            continue
        if place not in changed:
            old = problem.constants.array(q.key, problem.document[q.section][place[1]])
            shape = _shape(problem, q)
            changed[place] = np.full(shape, old, complex if q.part else float)
        (changed[place].imag if q.part == "_im" else changed[place].real)[_index(q)] = value
    document = dict(problem.document)
    for (section, key), value in changed.items():
        document[section] = document[section] | {key: entry(f"{section}.{key}", value)}
    return document


@np.errstate(all="ignore")
def batch(problem: Problem, values: Mapping[str, Any]) -> tuple[Dynamics, Array]:
    """See `Problem.members`."""
    count = len(next(iter(values.values()))) if values else 1
    given = by_quantity(problem, values, (count,))
    constants, equations = problem.constants, problem.equations
    parts = constants.follow(
        {
            Variable("parameter", q.key, q.part == "_im"): value
            for q, value in given.items()
            if q.component is None
        }
    )
    moved = {p: value for p, value in parts.items() if np.ndim(value)}
    _check_batch(problem, moved)
    states = np.repeat(np.array(problem.initial)[:, None], count, axis=1)
    written = _written_starts(problem) if moved else {}
    nodes = [_part(constants.expression(element), q) for q, element in written.items()]
    for q, value in zip(written, evaluate_precisely(nodes, parts), strict=True):
        states[q.component] = value
    for q, value in given.items():
        if q.component is not None:
            states[q.component] = value
    parameters = {}
    for name in {p.name for p in moved}:
        value = parts[Variable("parameter", name)] + np.zeros(count)
        if isinstance(problem.parameters[name], complex):
            value = value + 1j * parts[Variable("parameter", name, imaginary=True)]
        parameters[name] = value[:, None]
    dynamics = problem.dynamics.with_parameters(parameters)
    for member in range(count if equations.stages else 0):
        own = problem.unstabilised.with_parameters({k: v[member, 0] for k, v in parameters.items()})
        try:
            states[:, member] = consistent_start(
                own, equations, problem.initial_time, states[:, member]
            )
        except InputError as error:
            raise InputError(f"member {member}: {error}") from None
    return dynamics, with_explicit(dynamics, equations, problem.initial_time, states[..., None])[
        ..., 0
    ]


def initial_rates(problem: Problem, quantities: Sequence[Quantity]) -> Array:
    """See `Problem.initial_rates`."""
    equations, constants, sizes = problem.equations, problem.constants, dict(problem.model.sizes)
    for q in quantities:
        if q.component is None and stem(q.key) in sizes:
            raise _structural(q.name)
        if q.component is not None and equations.state[q.component].name in equations.algebraic:
            raise InputError(f"{q.name} is algebraic: its initial value is only a guess.")
    parameters = {i: q.key + q.part for i, q in enumerate(quantities) if q.component is None}
    columns, names = list(parameters), list(parameters.values())
    rates = np.zeros((len(problem.initial), len(quantities)))
    if parameters:
        varied = {q.key for q in quantities if q.component is not None}
        written = {q: each for q, each in _written_starts(problem).items() if q.key not in varied}
        for q, row in zip(written, constants.rates(list(written.values()), names), strict=True):
            rates[q.component, columns] = row.imag if q.part == "_im" else row.real
        fixed = [Element(key, i) for key, value in sizes.items() for i in range(len(value))]
        for name, moves in zip(names, constants.rates(fixed, names).T, strict=True):
            if moves.any():
                raise _structural(name)
    for column, q in enumerate(quantities):
        if q.component is not None:
            rates[q.component, column] = 1.0
    if not equations.is_constrained:
        return rates
    delay, document = np.zeros(len(quantities)), problem.document
    delay[columns] = constants.rates(
        [document.get("initial_time", document["time"][0])], names
    ).real
    start, labels = (problem.initial_time, np.array(problem.initial)), [q.name for q in quantities]
    return consistent_rates(
        problem.unstabilised, equations, start, (delay, rates), parameters, labels
    )


def _structural(name: str) -> InputError:
    return InputError(
        f"{name} sets a length or an index, so it can't be varied or fitted. Solve the "
        "problem once for each value."
    )


def by_quantity(
    problem: Problem, values: Mapping[str, Any], batch: tuple[int, ...]
) -> dict[Quantity, Array]:
    """The real numbers, of the shape `batch`, that values of any spelling stand for."""
    result = {}
    for name, given in values.items():
        quantities = find_quantities([name], problem.quantities)
        keys = {key: i for i, key in enumerate(dict.fromkeys(q.key for q in quantities))}
        both_parts = len(keys) < len(quantities)
        try:
            value = np.asarray(unwrap(given) if hasattr(given, "detach") else given)
            value = value.astype(complex if both_parts else float, casting="same_kind")
            value = np.broadcast_to(value.reshape(*batch, -1), (*batch, len(keys)))
        except (ValueError, TypeError):
            kind = (
                f"{len(keys)} {'complex' if both_parts else 'real'} number{'s' * (len(keys) > 1)}"
            )
            members = " for each member" if batch else ""
            raise InputError(f"{name}: give {kind}{members}.") from None
        if not np.isfinite(value).all():
            raise InputError(f"{name}: a value is NaN or infinite. Give finite numbers.")
        for q in quantities:
            own = value[..., keys[q.key]]
            result[q] = own.imag if both_parts and q.part == "_im" else own.real
    return result


def _check_batch(problem: Problem, moved: Mapping[Variable, Array]) -> None:
    """Members share their graph, their interval and the times of their events."""
    document, constants = problem.document, problem.constants
    shapes = dict(problem.model.parameters)
    for key, _ in problem.model.sizes:
        if any(Variable("parameter", each) in moved for each in element_names(key, shapes[key])):
            raise _structural(key)
    times = {"time": document["time"], "initial_time": [document.get("initial_time", 0.0)]}
    times |= {f"events.{event.name}.at": event.written for event in problem.events}
    for key, entries in times.items():
        for p in symbols_of([constants.expression(each).re for each in entries]) & moved.keys():
            raise InputError(
                f"{key}: it depends on {p.name}, which differs between members. Give numbers, and "
                "a condition such as stop: t > period for what must differ."
            )


def _written_starts(problem: Problem) -> dict[Quantity, Element]:
    """What each initial value was read from, unless that is a plain number."""
    initial, written = problem.document["initial"], {}
    for q in problem.quantities:
        if q.component is not None and not isinstance(source := initial[stem(q.key)], float):
            position = np.ravel_multi_index(_index(q), _shape(problem, q)) if "[" in q.key else 0
            written[q] = Element(source, int(position))
    return written


def _shape(problem: Problem, q: Quantity) -> tuple[int, ...]:
    name = q.key if q.component is None else problem.equations.state[q.component].name
    return problem.shapes[stem(name)]


def _index(q: Quantity) -> tuple[int, ...]:
    return tuple(int(index[:-1]) for index in q.key.split("[")[1:])


def _part(value: Any, q: Quantity) -> Node:
    return value.im if q.part == "_im" else value.re
