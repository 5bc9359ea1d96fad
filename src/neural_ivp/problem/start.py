"""A document's values put into its equations: the start, the interval and the events' times."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp.expressions.arrays import describe, element_names
from neural_ivp.expressions.graph import TIME
from neural_ivp.expressions.syntax import primed, stem
from neural_ivp.problem import checks
from neural_ivp.problem.boundary import Boundary
from neural_ivp.problem.consistency import consistent_start
from neural_ivp.problem.constants import Constants, constants_of
from neural_ivp.problem.document import Document
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.endpoints import read_final
from neural_ivp.problem.equations import Equations, derive
from neural_ivp.problem.events import Event, read_events
from neural_ivp.problem.inputs import Input
from neural_ivp.problem.interval import Interval, read_interval
from neural_ivp.problem.model import Model, read_model
from neural_ivp.problem.names import initial_keys
from neural_ivp.problem.reduction import RATE
from neural_ivp.problem.singular import Limit, find_limit, taylor_step

Keys = Mapping[tuple[str, int], str]

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")


class Start(NamedTuple):
    """`dynamics` does not yet stabilise constraints. There is a `limit` at a singular start."""

    model: Model
    constants: Constants
    dynamics: Dynamics
    interval: Interval
    boundary: Boundary
    events: tuple[Event, ...]
    limit: Limit | None


def read_start(document: Document, inputs: tuple[Input, ...]) -> Start:
    """Formulas that have been seen before are neither parsed nor derived again."""
    keys = initial_keys(document)
    constants = constants_of(document.get("parameters", {}))
    values = _initial_values(document, constants, keys)
    interval = read_interval(document, constants)
    shapes = {name: value.shape for (name, order), value in values.items() if not order}
    split = [name for (name, _), value in values.items() if value.dtype.kind == "c"]
    model = read_model(document, constants, shapes, split, inputs)
    equations = derive(model)
    dynamics = unstabilised(model, constants.parameters, document)
    given = {
        (element, order): z
        for (name, order), value in values.items()
        for element, z in zip(element_names(name, value.shape), value.ravel().tolist(), strict=True)
    }
    if "final" in document:
        final = read_final(document, constants, model, equations, keys, interval)
        first = tuple(given[name, 0].real for name in equations.coordinates)
        boundary = Boundary.between(interval.ends, first, final)
    else:
        _check_initial_keys(equations, keys)
        parts = ((given[q.name, q.order], q.imaginary) for q in equations.state)
        state = [z.imag if imaginary else z.real for z, imaginary in parts]
        if equations.is_constrained:
            state = consistent_start(
                dynamics, equations, interval.initial_time, np.array(state)
            ).tolist()
        boundary = Boundary(interval.initial_time, tuple(state))
    limit = _check_force(model, constants, dynamics, interval, boundary)
    events = read_events(document, constants, equations.reactions, interval.ends)
    return Start(model, constants, dynamics, interval, boundary, events, limit)


def unstabilised(
    model: Model, parameters: Mapping[str, float | complex], document: Document
) -> Dynamics:
    if derive(model).is_constrained:
        parameters = {**parameters, RATE.name: 0.0}
    return Dynamics(model, parameters, document.get("parameters", {}))


def _initial_values(
    document: Document, constants: Constants, keys: Keys
) -> dict[tuple[str, int], NDArray]:
    """A derivative has its coordinate's shape, which a single value fills."""
    values, count = dict[tuple[str, int], NDArray](), 0
    for (name, order), key in sorted(keys.items(), key=lambda item: item[0][1] > 0):
        value = constants.array(f"initial.{key}", document["initial"][key])
        if not value.size:
            raise InputError(f"initial.{key}: the array is empty. Give it at least one element.")
        if order and value.shape != (shape := values[name, 0].shape):
            if value.shape:
                raise InputError(
                    f"initial.{key}: it has shape {value.shape}, but {name} has {describe(shape)}. "
                    "Give both the same."
                )
            value = np.full(shape, value)
        values[name, order] = value
        count += 0 if order else value.size
        if count > limits.COORDINATES:
            raise InputError(
                f"initial: there are more coordinates than the {limits.COORDINATES} allowed. Use a "
                "coarser grid, or fewer bodies."
            )
    return values


def _check_initial_keys(equations: Equations, keys: Keys) -> None:
    needed = dict.fromkeys((stem(q.name), q.order) for q in equations.state)
    for name, order in (*needed, *keys):
        if order and ((name, order) in needed) != ((name, order) in keys):
            derivative = primed(name, order)
            moving = (q for q in equations.state if q.name not in equations.algebraic)
            highest = max((q.order for q in moving if stem(q.name) == name), default=None)
            if highest is None:
                raise InputError(
                    f"initial: no equation has a derivative of {name}, so it is algebraic. Remove "
                    f"{keys[name, order]}, or give an equation for it; a definition goes under let."
                )
            remedy = (
                f"it needs {derivative} too. Add, say, {derivative}: 0"
                if (name, order) in needed
                else f"it sets {derivative} itself. Remove {keys[name, order]}."
            )
            ordinal = _ORDINALS[min(highest, len(_ORDINALS) - 1)]
            raise InputError(f"initial: the equation for {name} is {ordinal} order, so {remedy}")


def _check_force(
    model: Model, constants: Constants, dynamics: Dynamics, interval: Interval, boundary: Boundary
) -> Limit | None:
    """Refuse a start at which the force has neither a value nor a limit."""
    equations, t, state = derive(model), boundary.time, np.array(boundary.state)

    def check_mass_matrix(t: float, y: NDArray) -> None:
        point = dict(zip(equations.state, y.tolist(), strict=True))
        checks.check_mass_matrix(
            model.key, equations, {TIME: t, RATE: 0.0, **point, **constants.parts}
        )

    try:
        check_mass_matrix(t, state)
        checks.check_force(model.key, equations, dynamics.for_few_calls().force(t, state))
    except InputError:
        low, high = interval.ends
        reach = low - t if t == high else high - t if np.isfinite(high) else max(1.0, abs(t))
        if boundary.final or not (limit := find_limit(dynamics, equations.orders, t, state, reach)):
            raise
        # A mass matrix that is singular everywhere can give a force that settles, by rounding.
        h = max(abs(limit.steps[0]), 1e-4 * abs(reach)) * np.sign(reach)
        check_mass_matrix(t + h, taylor_step(equations.orders, state, np.array(limit.forces[0]), h))
        return limit
    return None
