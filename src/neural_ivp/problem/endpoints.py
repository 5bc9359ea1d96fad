"""The key `final`: positions at the end, in place of the initial velocities."""

from collections.abc import Mapping

import numpy as np

from neural_ivp._errors import InputError, suggest
from neural_ivp.expressions.arrays import describe
from neural_ivp.problem.constants import Constants, Element
from neural_ivp.problem.document import Document
from neural_ivp.problem.equations import Equations
from neural_ivp.problem.interval import Interval
from neural_ivp.problem.model import Model


def read_final(
    document: Document,
    constants: Constants,
    model: Model,
    equations: Equations,
    initial_keys: Mapping[tuple[str, int], str],
    interval: Interval,
) -> tuple[float, ...]:
    """The final positions, in the order of the coordinates."""
    if not model.lagrangian:
        raise InputError(
            "final: the path between two endpoints is found from the action. Give a lagrangian "
            f"in place of the {model.key}."
        )
    for key in ("forces", "constraints", "events", "stop"):
        if document.get(key):
            raise InputError(
                f"final: the path between two endpoints is found from the action, which can't "
                f"take {key}. Give initial velocities in place of final."
            )
    if set(equations.orders) != {2} or any(q.imaginary for q in equations.state):
        raise InputError(
            "final: two endpoints need real coordinates of second order, each with a kinetic "
            "term. Give initial velocities in place of final."
        )
    if interval.backwards:
        raise InputError("time: with final, it must ascend. Swap its ends, and initial with final.")
    if interval.initial_time != interval.ends[0]:
        raise InputError("initial_time: with final, the path starts where time does. Remove it.")
    for (_, order), key in initial_keys.items():
        if order:
            raise InputError(f"final: it takes the place of the initial velocities. Remove {key}.")
    final, shapes = document["final"], dict(model.coordinates)
    for name in final:
        if name not in shapes:
            raise InputError(f"final: {name} is not a coordinate. {suggest(name, shapes)}")
    ends = []
    for name, shape in shapes.items():
        if name not in final:
            raise InputError(f"final: every coordinate needs an end. Add, say, {name}: 0")
        value = constants.array(f"final.{name}", final[name])
        if value.imag.any():
            raise InputError(f"final.{name}: this is complex. Give a real number.")
        if value.shape not in ((), shape):
            raise InputError(f"final.{name}: it has shape {value.shape}, not {describe(shape)}.")
        ends += np.broadcast_to(value.real, shape).ravel().tolist()
    return tuple(ends)


def final_entries(document: Document, model: Model) -> list[Element]:
    """What each final position was read from, for `Constants.rates`."""
    return [
        Element(document["final"][name], position)
        for name, shape in model.coordinates
        for position in range(int(np.prod(shape)))
    ]
