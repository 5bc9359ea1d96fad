"""The keys `events` and `stop`: when each fires, and what it does to the state."""

import functools
import operator
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp._text import quote
from neural_ivp.expressions import arrays
from neural_ivp.expressions.calculus import time_derivatives
from neural_ivp.expressions.formulas import Scope
from neural_ivp.expressions.graph import ONE, ZERO, Node, Variable, symbol, walk
from neural_ivp.expressions.substitution import substitute_all
from neural_ivp.expressions.switches import switch_of
from neural_ivp.problem.constants import Constants, Element
from neural_ivp.problem.document import Document
from neural_ivp.problem.model import EventText, Model
from neural_ivp.problem.motion import Motion


class Event(NamedTuple):
    """An event that has a condition has no `times`.

    Attributes:
        times: Those of `at` that lie in the interval, in ascending order.
        resets: It has a `set`.
        written: What each of the times was read from, for `Constants.rates`.
    """

    name: str
    times: tuple[float, ...]
    stop: bool
    resets: bool
    written: tuple[Element, ...] = ()


class Trigger(NamedTuple):
    """An event fires where `condition` turns from 0 to 1, if `guard` is 1 there.

    The guard is the rest of a condition that holds for instants only. It cuts no window.
    """

    condition: Node
    guard: Node = ONE


class Reaction(NamedTuple):
    """An event's formulas in terms of the state just before it."""

    trigger: Trigger
    changes: Mapping[Variable, Node]
    state: tuple[Node, ...]  # the whole new state


def read_reactions(
    model: Model, scope: Scope, motion: Motion, explicit: Mapping[Variable, Node]
) -> tuple[Reaction, ...]:
    """`explicit` has the algebraic coordinates that follow the rest of the state."""
    settable = set(motion.state) - explicit.keys()
    unchanged = tuple(map(symbol, motion.state if model.events else ()))
    reactions = []
    for event in model.events:
        changes = _changes(event, scope, settable)
        changes = dict(zip(changes, motion.in_state(list(changes.values())), strict=True))
        if changes and explicit:
            changes.update(
                zip(explicit, substitute_all([*explicit.values()], changes), strict=True)
            )
        state = tuple(map(changes.get, motion.state, unchanged)) if changes else unchanged
        reactions.append(Reaction(_trigger(event, scope, motion), changes, state))
    return tuple(reactions)


def read_events(
    document: Document,
    constants: Constants,
    reactions: tuple[Reaction, ...],
    time: tuple[float, float],
) -> tuple[Event, ...]:
    given = dict(document.get("events", {}))
    if "stop" in document:
        if "stop" in given:
            raise InputError("events.stop: the key stop makes an event of that name. Rename this.")
        given["stop"] = {"stop": True}
    events = []
    for (name, event), (_, changes, _) in zip(given.items(), reactions, strict=True):
        found = _times(f"events.{name}.at", event["at"], constants, time) if "at" in event else {}
        stops, written = event.get("stop", False), tuple(found.values())
        events.append(Event(name, tuple(found), stops, bool(changes), written))
    return tuple(events)


def _times(
    key: str, entry: float | str | list, constants: Constants, time: tuple[float, float]
) -> dict[float, Element]:
    times = constants.array(key, entry)
    if times.ndim > 1 or np.iscomplexobj(times):
        raise InputError(f"{key}: this must be a list of real times. Write, say, at: [2, 5]")
    if times.size > limits.EVENT_TIMES:
        raise InputError(f"{key}: an event may have {limits.EVENT_TIMES} times.")
    distinct, positions, counts = np.unique(times, return_index=True, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{key}: {distinct[counts.argmax()]:g} is listed twice. Keep one of them.")
    return {
        t: Element(entry, position)
        for t, position in zip(distinct.tolist(), positions.tolist(), strict=True)
        if time[0] <= t <= time[1]
    }


def _trigger(event: EventText, scope: Scope, motion: Motion) -> Trigger:
    if event.when is None:
        return Trigger(ZERO)
    key = event.key if event.key == "stop" else f"{event.key}.when"
    clauses = scope.clauses(key, event.when)
    truths = motion.in_state([clause.truth for clause in clauses])
    if _all_of(truths).static:
        raise InputError(
            f"{key}: {quote(event.when)} never changes. Compare the time or a coordinate."
        )
    for clause, truth in zip(clauses, truths, strict=True):
        if clause.is_equality and _is_fleeting(truth, motion):
            return Trigger(truth, _all_of([other for other in truths if other is not truth]))
    return Trigger(_all_of(truths))


def _all_of(truths: Sequence[Node]) -> Node:
    return functools.reduce(operator.mul, truths, ONE)


def _is_fleeting(equality: Node, motion: Motion) -> bool:
    """Whether it holds only in passing: its sides move, and no switch can bring them to rest."""
    if equality.op != "where" or equality.static:
        return False
    level = equality.args[0]
    (rate,) = motion.in_state(time_derivatives([level]))
    return rate is not ZERO and not any(map(switch_of, walk([level, rate])))


def _changes(event: EventText, scope: Scope, settable: set[Variable]) -> dict[Variable, Node]:
    changes: dict[Variable, Node] = {}
    for name, text in event.resets:
        key = f"{event.key}.set.{name}"
        target, value = scope.value(f"{event.key}.set", name), scope.value(key, text)
        try:
            values = arrays.spread(value, arrays.shape_of(target))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        for old, new in zip(arrays.elements(target), values, strict=True):
            if old.re.static:
                raise InputError(
                    f"{key}: {name} is a constant. To change it at an event, move it to initial "
                    f"and add the equation {name}' = 0"
                )
            if old.is_real and not new.is_real:
                raise InputError(f"{key}: this is complex, but {name} is real. Start it as 1+0j.")
            for part, node in ((old.re, new.re), (old.im, new.im))[: 2 - old.is_real]:
                if part.op != "symbol" or part.value not in settable:
                    raise InputError(
                        f"{key}: the equations or a definition determine {name}. Set a coordinate, "
                        "or one of its derivatives that initial gives."
                    )
                if part.value in changes:
                    raise InputError(f"{key}: {name} is set twice. Keep one of them.")
                changes[part.value] = node
    return changes
