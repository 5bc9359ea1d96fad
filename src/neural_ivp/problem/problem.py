"""A problem: formulas with values, derived and checked."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp.expressions.arrays import Shape, element_names
from neural_ivp.expressions.graph import ONE, Node
from neural_ivp.expressions.syntax import stem
from neural_ivp.problem import values as changing
from neural_ivp.problem.boundary import Boundary, Task
from neural_ivp.problem.constants import Constants, Element
from neural_ivp.problem.display import equations_text
from neural_ivp.problem.document import Document
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.endpoints import final_entries
from neural_ivp.problem.equations import Equations, derive
from neural_ivp.problem.events import Event
from neural_ivp.problem.inputs import Input
from neural_ivp.problem.interval import typical_duration
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.lookahead import Lookahead
from neural_ivp.problem.model import Model
from neural_ivp.problem.outputs import Compiled, read_formula
from neural_ivp.problem.quantities import Quantity, every_quantity
from neural_ivp.problem.reduction import RATE
from neural_ivp.problem.scales import Scales, find_scales
from neural_ivp.problem.singular import Limit, through_the_start
from neural_ivp.problem.start import read_start, unstabilised
from neural_ivp.problem.stated_scales import StatedScales, read_scales
from neural_ivp.problem.ties import as_solved
from neural_ivp.tables import Observations

if TYPE_CHECKING:
    from neural_ivp.problem.varied import Varied

# Errors in constraints decay over ten of the motion's own times: no drift, and no stiffness.
_STABILISATION = 0.1


@dataclass(frozen=True)
class Problem:
    """An initial value problem in m real coordinates of first or second order.

    Attributes:
        name: What messages call it.
        document: Plain data from which `read_problem` rebuilds it, with no other file.
        model: Its formulas and names, without the values.
        boundary: The initial values, or the positions at both ends.
        time: Ascending, even if it was written `backwards`. With a stop it may end in inf.
        parameters: By name; the elements of an array as m[0], m[1] and so on.
        events: In the file's order, with the key `stop` last.
        origin: The written time at which this problem's time is 0.
        data: Measurements.
        unknowns: What is to be fitted to `data`.
        varied: The values that differ between the members of a batch.
    """

    name: str
    document: Document = field(repr=False)
    model: Model = field(repr=False)
    boundary: Boundary
    time: tuple[float, float]
    backwards: bool
    parameters: dict[str, float | complex]
    events: tuple[Event, ...]
    _limit: Limit | None = field(repr=False)
    _stated: StatedScales = field(repr=False)
    origin: float = 0.0
    data: Observations | None = field(default=None, repr=False, compare=False)
    unknowns: tuple[Quantity, ...] = ()
    varied: Varied | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, name: str, document: Document, inputs: tuple[Input, ...]) -> Problem:
        """Without measurements. `inputs` are the document's tables."""
        model, constants, dynamics, interval, boundary, events, limit = read_start(document, inputs)
        stated = read_scales(document.get("scales", {}), constants, derive(model))
        time, backwards, parameters = interval.ends, interval.backwards, constants.parameters
        problem = cls(
            name, document, model, boundary, time, backwards, parameters, events, limit, stated
        )
        vars(problem).update(constants=constants, unstabilised=dynamics)
        return problem

    def __getstate__(self) -> dict[str, Any]:
        # What is cached holds nodes, whose identity would not survive.
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @functools.cached_property
    def equations(self) -> Equations:
        return derive(self.model)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The user's, a complex g as g_re and g_im; then hidden ones (x_ddot) for higher orders."""
        return self.equations.coordinates

    @property
    def visible(self) -> int:
        """How many of the coordinates are the user's."""
        return self.equations.visible

    @property
    def orders(self) -> tuple[int, ...]:
        """Each coordinate's, 1 or 2."""
        return self.equations.orders

    @property
    def initial(self) -> tuple[float, ...]:
        return self.boundary.state

    @property
    def initial_time(self) -> float:
        return self.boundary.time

    @property
    def task(self) -> Task:
        if self.varied:
            return "batch"
        return "fit" if self.unknowns else self.boundary.task

    @property
    def variable(self) -> str:
        return self.model.variable

    @property
    def singular_start(self) -> bool:
        """Whether the force has no value at the initial time, but a limit along the solution."""
        return self._limit is not None

    @functools.cached_property
    def shapes(self) -> dict[str, Shape]:
        """Of each parameter and coordinate, as the document names it."""
        return dict(self.model.parameters + self.model.coordinates)

    @functools.cached_property
    def arrays(self) -> dict[str, tuple[Shape, tuple[int, ...]]]:
        """The shape of each array of coordinates, and its elements' indices among them."""
        index = {name: i for i, name in enumerate(self.coordinates)}
        return {
            name: (shape, tuple(map(index.__getitem__, elements)))
            for declared, shape in self.model.coordinates
            for name in (declared, f"{declared}_re", f"{declared}_im")
            if shape and index.keys() >= set(elements := element_names(name, shape))
        }

    @property
    def complex_pairs(self) -> tuple[tuple[int, int], ...]:
        """The indices of the two parts of each of the user's complex coordinates."""
        own = self.equations.state[: self.visible]
        return tuple((i - 1, i) for i, variable in enumerate(own) if variable.imaginary)

    @functools.cached_property
    def equations_text(self) -> tuple[str, ...]:
        return equations_text(self.model, self.equations)

    @functools.cached_property
    def constants(self) -> Constants:
        return Constants(self.document.get("parameters", {}))

    @functools.cached_property
    def unstabilised(self) -> Dynamics:
        """The dynamics without the terms that make errors in constraints decay."""
        dynamics = unstabilised(self.model, self.parameters, self.document)
        return dynamics.shifted(self.origin) if self.origin else dynamics

    @functools.cached_property
    def dynamics(self) -> Dynamics:
        if not self.equations.is_constrained:
            return self.unstabilised
        return self.unstabilised.with_parameters(
            {RATE.name: _STABILISATION / self.natural_scales.time}
        )

    @functools.cached_property
    def horizon(self) -> float:
        """The end of the interval; or if that is inf, a time by which something happens."""
        start = self.initial_time
        if math.isfinite(self.time[1]):
            return self.time[1]
        stops = [t for event in self.events if event.stop for t in event.times if t > start]
        if stops:
            return min(stops)
        return start + typical_duration(self.unstabilised, self.equations, start, self.initial)

    @functools.cached_property
    def natural_scales(self) -> Scales:
        """The scales that the equations and values suggest, whatever the file states."""
        time = self.time[0], self.horizon
        return find_scales(self.unstabilised, self.orders, self.initial, time, self.initial_time)

    @functools.cached_property
    def scales(self) -> Scales:
        """The scales that the file states, and the natural ones for the rest."""
        return self._stated.completed(self.equations, lambda: self.natural_scales)

    @functools.cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """All parameters and initial values."""
        return every_quantity(self.document, self.parameters, self.equations)

    def is_formula(self, quantity: Quantity) -> bool:
        """Whether it may follow a parameter."""
        written = self.document[quantity.section][stem(quantity.key)]
        return isinstance(written, str) or (isinstance(written, list) and "'" in str(written))

    @property
    def final_entries(self) -> list[Element]:
        """What each final position was read from, for `Constants.rates`."""
        return final_entries(self.document, self.model)

    def initial_rates(self, quantities: Sequence[Quantity]) -> Array:
        """The initial state's derivatives, (state, quantities). Algebraic coordinates follow."""
        return changing.initial_rates(self, quantities)

    def with_values(
        self, values: Mapping[str, Any], span: tuple[float, float] | None = None
    ) -> Problem:
        """With other parameters and initial values, which formulas of them follow.

        With a `span`, it is on that interval and has no measurements.
        """
        try:
            document = changing.document_with(self, values)
            if span:
                document = {
                    k: v for k, v in document.items() if k not in ("data", "columns", "fit")
                }
                ends = [float(end) + self.origin for end in span]
                document["time"] = [end if math.isfinite(end) else "inf" for end in ends]
                document["initial_time"] = self.initial_time + self.origin
            other = Problem.of(self.name, document, self.model.inputs)
            if (other.shapes, other.model.sizes) != (self.shapes, self.model.sizes):
                raise InputError(f"{', '.join(values)}: a length or an index would change.")
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        if not span:
            vars(other).update(data=self.data, unknowns=self.unknowns)
        return other.shifted(self.origin)

    def members(self, values: Mapping[str, Any]) -> tuple[Dynamics, Array]:
        """A batch, from B values for each name: parameters shaped (B, 1), and starts (d, B)."""
        try:
            return changing.batch(self, values)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def shifted(self, origin: float) -> Problem:
        """The problem in the time t - origin, which keeps its digits far from t = 0."""
        known = vars(self).setdefault("_shifted", {})
        if origin and origin not in known:
            known[origin] = replace(
                self,
                time=(self.time[0] - origin, self.time[1] - origin),
                boundary=replace(self.boundary, time=self.initial_time - origin),
                events=tuple(
                    e._replace(times=tuple(t - origin for t in e.times)) for e in self.events
                ),
                origin=self.origin + origin,
            )
        return known[origin] if origin else self

    def events_fired(
        self,
        t: Any,
        y: Array,
        before: Array,
        after: Array,
        dynamics: Dynamics | None = None,
        instant: Array | None = None,
    ) -> NDArray[np.bool_]:
        """Which events a change of branches fires, as (events, *batch).

        An equality may hold on the branches of the `instant` alone: by default, the breakpoints of
        all switches that change. `dynamics` may be a batch's.
        """
        dynamics = dynamics or self.dynamics
        conditions, table = dynamics.function(self.equations.conditions), dynamics.switch_table
        instant = table.between(before, after) if instant is None else table.exactly(instant)
        held, meanwhile, holds = (
            conditions(t, y, branches) > 0.5
            for branches in (table.exactly(before), instant, table.exactly(after))
        )
        fired = (meanwhile | holds) & ~held
        guards = tuple(reaction.trigger.guard for reaction in self.equations.reactions)
        if any(guard is not ONE for guard in guards):
            fired &= dynamics.function(guards)(t, y) > 0.5
        return fired

    def reset(self, index: int, dynamics: Dynamics | None = None) -> Any:
        """The whole state just after an event, as a `Dynamics.function` of that just before."""
        return (dynamics or self.dynamics).function(self.equations.reactions[index].state)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The titles of the extra columns."""
        return tuple(self.equations.outputs)

    def output_values(
        self, t: Any, y: Array, dynamics: Dynamics | None = None, solved: Array | None = None
    ) -> Array:
        """As (outputs, *batch). `solved` are the branches that the path was solved on there."""
        return self._function(tuple(self.equations.outputs.values()), dynamics, solved)(t, y)

    def formula_nodes(self, text: str) -> tuple[Node, ...]:
        """A formula's real parts, in terms of the time, the state and the parameters."""
        return _compiled(self.equations, text).nodes

    def formula(self, text: str, solved: Array | None = None) -> Callable[[Any, Array], NDArray]:
        """Any formula as a function of (t, y), with the shape (*its own, *batch)."""
        nodes, shape, is_complex = _compiled(self.equations, text)
        function = self._function(nodes, solved=solved)

        def value(t: Any, y: Array) -> NDArray:
            rows = function(t, y)
            rows = rows[::2] + 1j * rows[1::2] if is_complex else rows
            return rows.reshape((*shape, *rows.shape[1:]))

        return value

    def _function(
        self, nodes: tuple[Node, ...], batch: Dynamics | None = None, solved: Array | None = None
    ) -> Callable[..., Array]:
        dynamics = batch or self.dynamics
        function: Callable[..., Array] = dynamics.function(nodes)
        if not batch and self._limit is not None:
            start = np.array(self.initial)
            function = through_the_start(
                function, self.orders, self.initial_time, start, self._limit
            )
        if solved is None or not dynamics.can_slide.any():
            return function

        def at_rest_too(t: Any, y: Array) -> Array:
            here = Lookahead(dynamics, Layout(self.orders), t, self.natural_scales.time)
            held = dynamics.function(nodes)(t, y, as_solved(here, y, solved))
            return np.where(np.isfinite(held), held, function(t, y))

        return at_rest_too


@functools.lru_cache(maxsize=256)
def _compiled(equations: Equations, text: str) -> Compiled:
    return read_formula("formula", text, equations.scope, equations.motion)
