"""The keys `time` and `initial_time`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neural_ivp._errors import InputError
from neural_ivp.problem.constants import Constants
from neural_ivp.problem.document import Document
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.equations import Equations
from neural_ivp.problem.singular import taylor_step


class Interval(NamedTuple):
    """`ends` ascend, even if they were written `backwards`."""

    ends: tuple[float, float]
    initial_time: float
    backwards: bool


def read_interval(document: Document, constants: Constants) -> Interval:
    start, end = document["time"]
    first = constants.real("time", start)
    if end in ("inf", "-inf") and "inf" not in constants.shapes:
        _check_endless(document, end)
        low, high, last = first, math.inf, math.inf
    else:
        last = constants.real("time", end)
        low, high = sorted((first, last))
        if low == high:
            raise InputError(f"time: the interval [{low:g}, {high:g}] is empty. Give a later end.")
        if not 1e-12 * max(abs(low), abs(high), 1e-138) < high - low < 1e150:
            raise InputError(
                f"time: float64 can't resolve [{first!r}, {last!r}]. Measure time from the start "
                "of the interval, in units that suit it."
            )
    initial_time = constants.real("initial_time", document.get("initial_time", first))
    if not low <= initial_time <= high:
        raise InputError(
            f"initial_time: {initial_time!r} lies outside time, [{first!r}, {last!r}]. Widen the "
            "interval to include it."
        )
    return Interval((low, high), initial_time, last < first)


def _check_endless(document: Document, end: str) -> None:
    if end == "-inf":
        raise InputError("time: it can't run back to -inf. Give a finite end, beyond any stop.")
    if "stop" not in document and not any(
        e.get("stop") for e in document.get("events", {}).values()
    ):
        raise InputError(
            "time: it may end in inf only if something stops the run. Add, say, stop: x < 0"
        )


@np.errstate(all="ignore")
def typical_duration(
    dynamics: Dynamics, equations: Equations, t: float, state: Sequence[float]
) -> float:
    """For a run with no end: how soon a Taylor step from the start changes an event's condition.

    That follows a change of units. If no step does, it is 1.
    """
    steps = np.ldexp(np.ones(201), np.arange(-100, 101))
    steps = steps[steps > 1e-9 * abs(t)]
    start = np.array(state)
    force = np.nan_to_num(dynamics.force(t, start), posinf=0.0, neginf=0.0)
    states = taylor_step(equations.orders, start[:, None], force[:, None], steps)
    held = dynamics.function(equations.conditions)(t + steps, states)
    changed = (held != held[:, :1]).any(axis=0) & np.isfinite(states).all(axis=0)
    return float(steps[changed.argmax()]) if changed.any() else max(1.0, abs(t))
