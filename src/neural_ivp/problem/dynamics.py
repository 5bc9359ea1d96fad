"""A problem's equations of motion as functions of arrays."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neural_ivp._arrays import Array, Mask
from neural_ivp.expressions import enclosure
from neural_ivp.expressions.graph import Node, Variable
from neural_ivp.expressions.operations import UNIT
from neural_ivp.expressions.printing import formula_text, symbol_text
from neural_ivp.expressions.switches import Switches
from neural_ivp.problem.compiled import ORIGIN, Mode, Outputs, compile_system
from neural_ivp.problem.constants import Constants, Direction, by_part
from neural_ivp.problem.equations import Model, derive
from neural_ivp.problem.function import Evaluator, Function
from neural_ivp.problem.resting import resting

if TYPE_CHECKING:
    from torch import Tensor

Values = TypeVar("Values", NDArray, "Tensor")

_LOW_DEGREE = 5


class Balls(NamedTuple):
    """Midpoints and radii of the force, (m, *batch), and of the switches' g, (k, *batch)."""

    force: Array
    force_radius: Array
    switches: Array
    switch_radius: Array


class Dynamics:
    """The equations of motion, with values for the parameters.

    Arrays are component-first. The state y has the shape (d, *batch): the m positions, then the
    velocities of the second-order coordinates. The time t is a scalar or broadcasts against the
    batch. Where a formula is undefined the result is NaN or infinite, with no error or warning.

    Whatever is not smooth depends on k switches, each with an argument g and breakpoints.
    `branches`, of the shape (k,) or (k, *batch), holds each on one piece, so that the force
    continues smoothly past its ends. A branch of n + 1/2 slides between the pieces n and n + 1;
    that switch then reads the weight of its upper side in place of g.

    Attributes:
        timed, surfaces, can_slide: For each switch; see `Switches`.
    """

    def __init__(
        self,
        model: Model,
        values: Mapping[str, float | complex],
        written: Mapping[str, Any],
    ) -> None:
        """`values` are the parameters' values; `written` has the formulas that they came from."""
        self._source = model, values, written
        self.equations = equations = derive(model)
        self._system = system = compile_system(equations)
        self._evaluator = Evaluator(system, by_part(values), {})
        self._known_directions: dict[tuple[str, ...], tuple[Direction, ...]] = {}
        self._m, self._d = len(equations.force), len(equations.state)
        self.has_lagrangian = equations.lagrangian is not None
        self.switch_count = len(system.switches.each)
        self.timed, self.surfaces = system.switches.timed, system.switches.surfaces
        self.can_slide = system.switches.can_slide

    def __reduce__(self) -> tuple[Any, ...]:
        # Generated functions don't pickle.
        return Dynamics, self._source, {**self._evaluator.constants, **self._evaluator.arrays}

    def __setstate__(self, values: Mapping[Variable, Any]) -> None:
        self._evaluator = self._evaluator.with_values(values)

    def with_parameters(self, values: Mapping[str, Any]) -> Dynamics:
        """The same code with other values: numbers, or arrays or tensors that broadcast against
        the batch. Parameters that are formulas of these don't follow them.
        """
        parts = {}
        for name, value in values.items():
            parts[Variable("parameter", name)] = value.real
            if (imaginary := Variable("parameter", name, True)) in self._evaluator.constants:
                is_real = hasattr(value, "is_complex") and not value.is_complex()
                parts[imaginary] = 0.0 if is_real else value.imag
        return self._with(parts)

    def take(self, indices: Any) -> Dynamics:
        """Select members: the first axis of each parameter that is an array."""
        arrays = {p: value[indices] for p, value in self._evaluator.arrays.items() if value.ndim}
        return self._with(arrays) if arrays else self

    def shifted(self, origin: float) -> Dynamics:
        """The dynamics as a function of t - origin, such that t - 1.5e9 loses no digits."""
        if not origin:
            return self
        return self._with({ORIGIN: self._evaluator.constants.get(ORIGIN, 0.0) + origin})

    def for_few_calls(self) -> Dynamics:
        """The same dynamics, with the code that is quickest to get ready."""
        return self._using(
            Evaluator(self._system, self._evaluator.constants, self._evaluator.arrays, True)
        )

    def _with(self, values: Mapping[Variable, Any]) -> Dynamics:
        return self._using(self._evaluator.with_values(values))

    def _using(self, evaluator: Evaluator) -> Dynamics:
        other = object.__new__(Dynamics)
        other.__dict__.update(self.__dict__, _evaluator=evaluator)
        return other

    def function(self, nodes: Iterable[Node]) -> Function:
        """Compile other formulas of time, the state and the parameters."""
        return self._function(self._system.outputs(tuple(nodes)))

    def _function(self, outputs: Outputs) -> Function:
        return Function(outputs, self._evaluator, self._directions)

    def _directions(self, names: tuple[str, ...]) -> tuple[Direction, ...]:
        if names not in self._known_directions:
            self._known_directions[names] = Constants(self._source[2]).directions(names)
        return self._known_directions[names]

    def force(self, t: Any, y: Values, branches: Any = None) -> Values:
        """Each coordinate's highest derivative f, as (m, *batch). Takes tensors too."""
        return self._evaluator.values(self._system.force, t, y, branches)

    def kernel(self, t: Any, y: Array, branches: Array | None = None) -> Array:
        """`force` for float64 arrays, for loops that silence NumPy's warnings themselves."""
        if not isinstance(t, np.ndarray):
            t = np.float64(t)
        return self._evaluator.run(self._system.force, "values", t, y, branches)

    @property
    def pattern(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The rows and columns of the entries of ∂f/∂y that are not always zero, row by row."""
        return self._system.pattern

    @np.errstate(all="ignore")
    def jacobian(self, t: ArrayLike, y: ArrayLike, branches: Any = None) -> Array:
        """The entries of ∂f/∂y at `pattern`, as (entries, *batch)."""
        evaluator, force, pattern = self._evaluator, self._system.force, self.pattern
        point = evaluator.convert(t, y, branches)

        def run(mode: Mode) -> Array:
            _, rows, columns = force.entries("state", mode)
            entries = evaluator.bound(force, "state", mode)(*point, evaluator.numpy_arrays)
            if rows is pattern[0]:
                return entries
            wanted, found = pattern[0] * self._d + pattern[1], rows * self._d + columns
            places = np.searchsorted(wanted, found)
            inside = np.append(wanted, -1)[places] == found
            result = np.zeros((len(wanted), *entries.shape[1:]))
            result[places[inside]] = entries[inside]
            # Sliding can fill a large Jacobian beyond the pattern. Part of it would mislead.
            return result + np.nan if mode and not inside.all() else result

        return evaluator.in_each_mode(point[2], run)

    def linearise(self, t: ArrayLike, y: ArrayLike, branches: Any = None) -> tuple[Array, Array]:
        """f, and ∂f/∂y as (m, d, *batch). For small systems."""
        evaluator, force = self._evaluator, self._system.force
        jacobian = evaluator.matrix(force, "state", self._d, t, y, branches)
        return evaluator.values(force, t, y, branches), jacobian

    def parameter_jacobian(
        self, t: ArrayLike, y: ArrayLike, names: Sequence[str], branches: Any = None
    ) -> Array:
        """∂f/∂p as (m, len(names), *batch); see `Function.by_parameters`."""
        return self._function(self._system.force).by_parameters(t, y, names, branches)

    def switches(self, t: Any, y: Any, branches: Any = None) -> Array:
        """The values of g, as (k, *batch). Takes tensors too."""
        return self._evaluator.values(self._system.arguments, t, y, branches)

    @property
    def switch_function(self) -> Function:
        return self._function(self._system.arguments)

    def branches(self, t: Any, y: Any) -> Array:
        """The piece that each g is in, as (k, *batch). Takes tensors too."""
        return self._evaluator.values(self._system.branches, t, y, None)

    def bounds(self, branches: ArrayLike) -> tuple[Array, Array]:
        """The least and greatest value of each g on these branches."""
        return self._system.switches.bounds(np.asarray(branches, float))

    def outside(self, branches: ArrayLike, event: int | None = None) -> str | None:
        """The name of an input that is in use, and whose table these branches have left.

        With an `event`, the inputs are those that only resets read, and that one does.
        """
        table, held = self.switch_table, np.asarray(branches, float)
        outside = table.outside(held)
        outside[table.dormant if event is None else ~(table.dormant & self.resetting(event)[0])] = 0
        if not outside.any():
            return None
        state = np.zeros((self._d, *held.shape[1:]))  # the branches alone decide
        used = self.function(table.in_use)(0.0, state, table.exactly(held))
        rows = np.nonzero(outside & (used.reshape(held.shape) != 0))[0]
        return repr(table.each[rows[0]].operation) if len(rows) else None

    @property
    def switch_table(self) -> Switches:
        return self._system.switches

    @property
    def triggering(self) -> Mask:
        """The switches that an event's condition depends on."""
        return self._system.triggering

    def resetting(self, event: int) -> tuple[Mask, Function, bool]:
        """The switches that a reset needs settled, its condition, and if it reads the force."""
        system = self._system
        condition = self.function(system.equations.conditions[event:][:1])
        return system.resetting[event], condition, system.reads_force[event]

    def switch_gradients(
        self, t: ArrayLike, y: ArrayLike, branches: Any = None
    ) -> tuple[Array, Array]:
        """∂g/∂t as (k, *batch), and ∂g/∂y as (k, d, *batch)."""
        return self.switch_function.gradients(t, y, branches)

    def switch_parameter_jacobian(
        self, t: ArrayLike, y: ArrayLike, names: Sequence[str], branches: Any = None
    ) -> Array:
        """∂g/∂p as (k, len(names), *batch)."""
        return self.switch_function.by_parameters(t, y, names, branches)

    def lagrangian(self, t: Any, y: Values) -> Values:
        """L, as (*batch). Takes tensors too."""
        return self._mechanics("lagrangian", [self.equations.lagrangian], t, y)[0]

    def energy(self, t: Any, y: Values) -> Values:
        """Σ q̇ ∂L/∂q̇ − L, as (*batch). Takes tensors too."""
        return self._mechanics("energy", [self.equations.energy], t, y)[0]

    def momenta(self, t: ArrayLike, y: ArrayLike) -> Array:
        """∂L/∂q̇, as (m, *batch)."""
        return self._mechanics("momenta", self.equations.momenta, t, y)

    def _mechanics(self, what: str, nodes: Sequence[Node | None], t: Any, y: Any) -> Any:
        if not nodes or nodes[0] is None:
            raise ValueError(f"A problem given by equations has no {what}: check has_lagrangian.")
        outputs = self._system.mechanics.get(what)
        if outputs is None:
            outputs = self._system.mechanics[what] = self._system.outputs(tuple(nodes))
        return self._evaluator.values(outputs, t, y, None)

    @property
    def is_linear(self) -> bool:
        """Whether the Jacobian is the same at all times and states."""
        return not self.switch_count and self._system.degree <= 1

    @property
    def clock_is_linear(self) -> bool:
        """Whether each timed switch's g is linear in t on each piece, as in t % 24 < 0.5."""
        return self._system.clock_degree <= 1

    @property
    def is_polynomial(self) -> bool:
        """Whether f and g have a low degree in t and y on each piece, so samples hide nothing."""
        return self._system.degree <= _LOW_DEGREE

    @np.errstate(all="ignore")
    def enclose(
        self, t: ArrayLike, dt: ArrayLike, y: ArrayLike, dy: ArrayLike, branches: Any = None
    ) -> Balls:
        """Bound f and g over the complex discs of radii dt and dy about t and y, but for rounding.

        A radius is infinite where a disc may hold a pole or a branch point.
        """
        evaluator, m = self._evaluator, self._m
        point, spread = evaluator.convert(t, y, branches), np.asarray(dy, float)
        radii = np.asarray(dt, float), spread if spread.ndim else np.full(self._d, spread)
        both = evaluator.analyse(enclosure.enclose, self._system.both, point, radii)
        mid, radius = both[: len(both) // 2], both[len(both) // 2 :]
        return Balls(mid[:m], radius[:m], mid[m:], radius[m:])

    def rounding(
        self, t: ArrayLike, y: ArrayLike, branches: Any = None, inputs: bool = True
    ) -> Array:
        """A bound on the rounding error of f, as (m, *batch).

        With `inputs`, t and y count as rounded once. Numbers and parameters count as exact.
        """
        return self._rounding(enclosure.rounding_bound, t, y, branches, inputs, ())

    def roundings(
        self, t: ArrayLike, y: ArrayLike, count: int, branches: Any = None, inputs: bool = True
    ) -> Array:
        """Signed errors that rounding could cause, as (m, *batch, count).

        Each operation keeps one sign in each of them, so a term that two equations share cancels.
        """
        samples = functools.partial(enclosure.rounding_samples, count=count)
        return self._rounding(samples, t, y, branches, inputs, (count,))

    @np.errstate(all="ignore")
    def _rounding(
        self, analysis: Any, t: Any, y: Any, branches: Any, inputs: bool, trailing: tuple[int, ...]
    ) -> Array:
        point, unit = self._evaluator.convert(t, y, branches), inputs * UNIT
        errors = unit * np.abs(point[0]), unit * np.abs(point[1])
        return self._evaluator.analyse(analysis, self._system.force, point, errors, True, trailing)

    @np.errstate(all="ignore")
    def cancelling_term(self, t: ArrayLike, y: ArrayLike) -> str:
        """The text of the sum in f that loses most digits at these points; empty if none does."""
        evaluator = self._evaluator
        point = evaluator.convert(t, y, None)
        bound = evaluator.bound(self._system.force, "values", None, all_inputs=True)
        _, inputs, _ = evaluator.tabulate(bound, point, point[:2])
        some = inputs[:, :: 1 + inputs.shape[1] // 256]
        node = enclosure.worst_cancellation(bound.program.schedule, bound.numbers, some)
        origin = f"{evaluator.constants.get(ORIGIN, 0.0):.15g}"
        return (
            formula_text(node, lambda v: origin if v == ORIGIN else symbol_text(v), 80)
            if node
            else ""
        )

    def resting(self, initial: ArrayLike, resets: Sequence[Function] = ()) -> Mask:
        """Which components of the state the formulas prove to stay exactly zero.

        `initial` is (d,), or (d, members). Each of `resets` gives the state after an event.
        """
        return resting(self._evaluator, np.asarray(initial) == 0, [reset.nodes for reset in resets])
