"""The programs of one derived system. They hold no values, so all its `Dynamics` share them."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neural_ivp.expressions.calculus import sparse_derivatives
from neural_ivp.expressions.graph import (
    ONE,
    TIME,
    ZERO,
    Node,
    Variable,
    split,
    symbol,
    symbols_of,
    walk,
)
from neural_ivp.expressions.program import Program
from neural_ivp.expressions.schedule import Inputs
from neural_ivp.expressions.structure import degree, shift_time
from neural_ivp.expressions.switches import Switches
from neural_ivp.problem.constants import Direction
from neural_ivp.problem.equations import Equations
from neural_ivp.problem.layout import Layout

ORIGIN = Variable("parameter", "origin of time")
_MOST_SLIDING_ENTRIES = 250_000

Mode = tuple[int, ...] | None
"""None if switches follow their arguments; else they are held, and these surfaces slide."""

View = str | tuple[Direction, ...]
"""What is wanted of some nodes: their "values", or their derivatives by "state", by
"time and state" or along given directions."""


class Entries(NamedTuple):
    """The entries of a matrix that are not zero."""

    nodes: list[Node]
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]


class Outputs:
    """Some nodes, followed by the switches' arguments if `with_switches`."""

    def __init__(self, system: System, nodes: Sequence[Node], with_switches: bool = False) -> None:
        self._system, self._own, self._with_switches = system, len(nodes), with_switches
        self.nodes = [*nodes, *(g for g, _ in system.switches.each if with_switches)]
        self.timed = any(node.timed for node in (*self.nodes, *system.equations.force))
        self._held: dict[Mode, list[Node]] = {None: self.nodes}
        self._entries: dict[Hashable, Entries] = {}
        self._programs: dict[Hashable, Program] = {}

    def held(self, mode: Mode) -> list[Node]:
        if mode not in self._held:
            system = self._system
            if mode:
                force = system.equations.force
                nodes, weights = system.switches.slide(self.nodes, mode, force, system.rates)
                for j, weight in weights.items() if self._with_switches else ():
                    nodes[self._own + j] = weight
            else:
                nodes = system.switches.hold(self.nodes) if system.switches.each else self.nodes
            self._held[mode] = nodes
        return self._held[mode]

    def entries(self, view: View, mode: Mode) -> Entries:
        """The derivatives, row by row."""
        if (view, mode) not in self._entries:
            state = self._system.equations.state
            seeds: dict[Variable, dict[int, Node]] = {}
            if isinstance(view, str):
                variables = state if view == "state" else (TIME, *state)
                seeds = {variable: {column: ONE} for column, variable in enumerate(variables)}
            else:
                for column, direction in enumerate(view):
                    for variable, rate in direction:
                        seeds.setdefault(variable, {})[column] = rate
            found = sparse_derivatives(self.held(mode), seeds)
            places = [(i, j) for i, row in enumerate(found) for j in sorted(row)]
            rows, columns = np.array(places, np.intp).reshape(-1, 2).T.copy()
            self._entries[view, mode] = Entries([found[i][j] for i, j in places], rows, columns)
        return self._entries[view, mode]

    def program(
        self,
        view: View,
        mode: Mode,
        shifted: bool,
        parameters: tuple[Variable, ...] | None,
        for_torch: bool = False,
    ) -> Program:
        """The `parameters` are inputs and the others constants. With None, all are inputs."""
        shifted = shifted and self.timed
        key = view, mode, shifted, parameters, for_torch
        if key not in self._programs:
            system, nodes = self._system, self.held(mode)
            state = system.equations.state
            if view != "values":
                nodes = self.entries(view, mode).nodes
            if shifted:
                nodes = shift_time(nodes, symbol(ORIGIN))
            whole = parameters is None
            if parameters is None:
                parameters = tuple(sorted(v for v in symbols_of(nodes) if v.kind == "parameter"))
            branches = 0 if mode is None else len(system.switches.each)
            inputs = Inputs(_numbered(state), branches, _numbered(parameters))
            self._programs[key] = Program(nodes, inputs, for_torch, whole)
        return self._programs[key]


def _numbered(variables: Sequence[Variable]) -> dict[Variable, int]:
    return {variable: i for i, variable in enumerate(variables)}


class System:
    """Derived equations, their switches, and whatever has been compiled from them so far."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.layout = equations, Layout(equations.orders)
        # A step that is differentiated leaves no trace in the force, so its source is searched too.
        sources = [equations.lagrangian] if equations.lagrangian else []
        sources += [node for each in equations.differentiated for node in each.nodes]
        # An output counts only if it reads a table, whose ends must be watched.
        outputs = list(equations.outputs.values())
        tabled = any(node.op == "piece" for node in walk(outputs))
        watched = [*equations.force, *sources, *equations.conditions, *outputs * tabled]
        resets = [node for each in equations.reactions for node in each.changes.values()]
        self.switches = Switches(watched, resets)
        self.outputs = functools.lru_cache(maxsize=256)(functools.partial(Outputs, self))
        self.force = self.outputs(equations.force)
        self.arguments = Outputs(self, (), with_switches=True)
        self.branches = Outputs(self, [switch.branch for switch in self.switches.each])
        self.both = Outputs(self, equations.force, True) if self.switches.each else self.force
        self.held: Mode = () if self.switches.each else None
        self.mode_of = functools.lru_cache(maxsize=64)(self._mode_of)
        self.mechanics: dict[str, Outputs] = {}

    def _mode_of(self, branches: bytes) -> Mode:
        sliding = np.frombuffer(branches) % 1 == 0.5
        return tuple(np.unique(self.switches.surfaces[sliding]).tolist())

    @functools.cached_property
    def degree(self) -> float:
        """Of the force and the switches' arguments, on one piece."""
        return degree(self.both.held(self.held))

    @functools.cached_property
    def clock_degree(self) -> float:
        """Of the arguments of the switches that depend on time alone, on one piece."""
        arguments = self.arguments.held(self.held)
        return degree([g for g, timed in zip(arguments, self.switches.timed, strict=True) if timed])

    @functools.cached_property
    def triggering(self) -> NDArray[np.bool_]:
        """The switches that an event's condition depends on."""
        return self.switches.beneath(self.equations.conditions)

    @functools.cached_property
    def resetting(self) -> list[NDArray[np.bool_]]:
        """For each event whose reset has switches, those and its condition's."""
        found = []
        for trigger, changes, _ in self.equations.reactions:
            own = self.switches.beneath([*changes.values()])
            found.append(own | self.switches.beneath([trigger.condition]) if own.any() else own)
        return found

    @functools.cached_property
    def reads_force(self) -> list[bool]:
        """For each event, whether its reset uses a highest derivative."""
        force = {split(node)[1] for node in self.equations.force}
        resets = (walk(reaction.changes.values()) for reaction in self.equations.reactions)
        return [any(node in force for node in nodes if node.op == "add") for nodes in resets]

    def rates(self, force: Sequence[Node]) -> dict[Variable, Node]:
        """The time derivative of each component of the state."""
        state, layout = self.equations.state, self.layout
        rates = [ZERO] * len(state)
        for i, velocity in zip(layout.second, state[len(force) :], strict=True):
            rates[i] = symbol(velocity)
        for i, node in zip(layout.driven, force, strict=True):
            rates[i] = node
        return dict(zip(state, rates, strict=True))

    @functools.cached_property
    def pattern(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        _, rows, columns = self.force.entries("state", self.held)
        if not self.switches.can_slide.any():
            return rows, columns
        d = len(self.equations.state)
        return np.divmod(np.union1d(rows * d + columns, self._sliding_entries()), d)

    def _sliding_entries(self) -> NDArray[np.intp]:
        """A sliding force depends on all that dg/dt does, for every surface that it feels."""
        state, switches = _numbered(self.equations.state), self.switches
        force, arguments = self.force.held(()), self.arguments.held(())
        rates = self.rates(force)

        def surfaces(symbols: frozenset[Variable] | set[Variable]) -> set[int]:
            felt = [int(v.name) for v in symbols if v.kind == "branch"]
            return {switches.surfaces[j] for j in felt if switches.can_slide[j]}

        needs = {}
        for s in np.unique(switches.surfaces[switches.can_slide]):
            g = arguments[s]
            found = g.symbols.union(*(rates[v].symbols for v in g.symbols if v in rates))
            if s in (coupled := surfaces(found)):  # otherwise the switch has no hold on its own g
                needs[s] = coupled, {state[v] for v in found if v in state}
        places: list[int] = []
        for row, node in enumerate(force):
            pending = list(reached := surfaces(node.symbols) & needs.keys())
            while pending and len(places) < _MOST_SLIDING_ENTRIES:
                coupled, columns = needs[pending.pop()]
                places += [row * len(state) + column for column in columns]
                pending += (new := (coupled & needs.keys()) - reached)
                reached |= new
        return np.array(places if len(places) < _MOST_SLIDING_ENTRIES else [], np.intp)


compile_system = functools.lru_cache(maxsize=64)(System)
