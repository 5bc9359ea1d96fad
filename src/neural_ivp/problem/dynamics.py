"""A problem's equations of motion as functions of arrays."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neural_ivp.expressions.calculus import derivatives
from neural_ivp.expressions.graph import ONE, TIME, ZERO, Node, Variable, call, walk
from neural_ivp.expressions.numpy_operations import OPERATIONS
from neural_ivp.expressions.program import Program
from neural_ivp.problem.constants import Constants, Direction, by_part
from neural_ivp.problem.equations import Equations, Model, derive

if TYPE_CHECKING:
    from torch import Tensor

Array = TypeVar("Array", NDArray, "Tensor")

_EXPONENTIALS = ("exp", "expm1", "sinh", "cosh", "tanh", "sech", "erf")


class Dynamics:
    """The equations of motion, with values for the parameters.

    Arrays are component-first. The state y has the shape (d, *batch): the m positions, then the
    velocities of the second-order coordinates. The time t is a scalar or broadcasts against the
    batch. Where a formula is undefined the result is NaN or infinite, with no error or warning.

    Whatever is not smooth depends on k conditions g(t, y) > 0. `branches`, of the shape (k,)
    or (k, *batch), fixes their outcomes, so that the force continues smoothly past a switch.
    """

    def __init__(
        self,
        model: Model,
        values: Mapping[str, float | complex],
        written: Mapping[str, float | str],
    ) -> None:
        """`values` are the parameters' values; `written` has the formulas that they came from."""
        self._model, self._values, self._written = model, values, written
        self._equations = equations = derive(model)
        self._parameters = by_part(values)
        switches, exponents, denominators = _features(equations)
        self._functions: dict[Hashable, Callable[..., Any]] = {}
        self._m, self._d = len(equations.force), len(equations.state)
        self.switch_count = len(switches)
        self.exponent_count = len(exponents)
        self.denominator_count = len(denominators)
        self.has_lagrangian = equations.lagrangian is not None
        # Which switches depend on t alone.
        self.timed = np.array([g.symbols.isdisjoint(equations.state) for g in switches], bool)

    def __reduce__(self) -> tuple[type, tuple]:
        # Generated functions don't pickle.
        return Dynamics, (self._model, self._values, self._written)

    def force(self, t: Any, y: Array, branches: Any = None) -> Array:
        """Each coordinate's highest derivative f, as (m, *batch). Takes tensors too."""
        return self._either("force", t, y, branches)

    def kernel(self, t: Any, y: NDArray, branches: Any = None) -> NDArray:
        """`force` for float64 arrays, for loops that silence NumPy's warnings themselves."""
        return self._numpy("force", self._m, t, y, branches)

    def with_parameters(self, values: Mapping[str, Any]) -> Dynamics:
        """The same code with other values, which may be arrays that broadcast against the batch."""
        other = copy.copy(self)
        other._functions, other._parameters = {}, dict(self._parameters)
        for name, value in values.items():
            other._parameters[Variable("parameter", name)] = value.real
            if (imaginary := Variable("parameter", name, True)) in self._parameters:
                other._parameters[imaginary] = value.imag
        return other

    def __copy__(self) -> Dynamics:
        other = object.__new__(Dynamics)
        other.__dict__.update(self.__dict__)
        return other

    def take(self, indices: Any) -> Dynamics:
        """Select members: the first axis of each parameter that is an array."""
        arrays = {p: value[indices] for p, value in self._parameters.items() if np.ndim(value)}
        if not arrays:
            return self
        other = copy.copy(self)
        other._functions, other._parameters = {}, self._parameters | arrays
        return other

    @functools.cached_property
    def pattern(self) -> tuple[NDArray, NDArray]:
        """The rows and columns of the entries of ∂f/∂y that are not always zero."""
        entries = _outputs(self._equations, "linearise")[self._m :]
        return np.divmod(np.flatnonzero([node is not ZERO for node in entries]), self._d)

    def jacobian(self, t: ArrayLike, y: ArrayLike, branches: Any = None) -> NDArray:
        """The entries of ∂f/∂y at `pattern`, as (entries, *batch)."""
        return self.linearise(t, y, branches)[1][self.pattern]

    def branches(self, t: ArrayLike, y: ArrayLike) -> NDArray:
        """The piece that each switch is in, as (k, *batch)."""
        return self.sides(t, y).astype(float)

    def bounds(self, branches: ArrayLike) -> tuple[NDArray, NDArray]:
        """The least and greatest value of each g on these pieces."""
        return np.where(branches, 0.0, -np.inf), np.where(branches, np.inf, 0.0)

    def outside(self, branches: ArrayLike) -> str | None:
        """The name of an input whose table has been left."""
        return None

    def function(self, nodes: Sequence[Node]) -> Callable[..., NDArray]:
        """Compile nodes to f(t, y, branches=None), of the shape (len(nodes), *batch)."""
        nodes = tuple(nodes)
        return lambda t, y, branches=None: self._numpy(("nodes", nodes), len(nodes), t, y, branches)

    def linearise(
        self, t: ArrayLike, y: ArrayLike, branches: ArrayLike | None = None
    ) -> tuple[NDArray, NDArray]:
        """f, and ∂f/∂y as (m, d, *batch)."""
        m, d = self._m, self._d
        rows = self._numpy("linearise", m + m * d, t, y, branches)
        return rows[:m], rows[m:].reshape(m, d, *rows.shape[1:])

    def parameter_jacobian(
        self, t: ArrayLike, y: ArrayLike, names: Sequence[str], branches: ArrayLike | None = None
    ) -> NDArray:
        """∂f/∂p as (m, len(names), *batch).

        Other parameters that are formulas of the named ones follow them. The parts of a complex
        parameter p are named p_re and p_im.
        """
        rows = self._numpy(("force", *names), self._m * len(names), t, y, branches)
        return rows.reshape(self._m, len(names), *rows.shape[1:])

    def switches(self, t: ArrayLike, y: ArrayLike, branches: ArrayLike | None = None) -> NDArray:
        """The values of g, as (k, *batch)."""
        return self._numpy("switches", self.switch_count, t, y, branches)

    def sides(self, t: ArrayLike, y: ArrayLike) -> NDArray[np.bool_]:
        """Where g > 0, as (k, *batch)."""
        return self.switches(t, y) > 0

    def switch_gradients(
        self, t: ArrayLike, y: ArrayLike, branches: ArrayLike | None = None
    ) -> tuple[NDArray, NDArray]:
        """∂g/∂t as (k, *batch), and ∂g/∂y as (k, d, *batch)."""
        k, columns = self.switch_count, 1 + self._d
        rows = self._numpy("switch_gradients", k * columns, t, y, branches)
        rows = rows.reshape(k, columns, *rows.shape[1:])
        return rows[:, 0], rows[:, 1:]

    def switch_parameter_jacobian(
        self, t: ArrayLike, y: ArrayLike, names: Sequence[str], branches: ArrayLike | None = None
    ) -> NDArray:
        """∂g/∂p as (k, len(names), *batch), with names as in `parameter_jacobian`."""
        rows = self._numpy(("switches", *names), self.switch_count * len(names), t, y, branches)
        return rows.reshape(self.switch_count, len(names), *rows.shape[1:])

    def exponents(self, t: ArrayLike, y: ArrayLike, branches: ArrayLike | None = None) -> NDArray:
        """The varying arguments of exp, tanh and the like in f, as (exponent_count, *batch).

        They change smoothly across a pulse that is too narrow for samples of f to show.
        """
        return self._numpy("exponents", self.exponent_count, t, y, branches)

    def denominators(self, t: ArrayLike, y: ArrayLike) -> NDArray:
        """What f divides by, as (denominator_count, *batch). They show a steep wall from afar."""
        return self._numpy("denominators", self.denominator_count, t, y, None)

    def lagrangian(self, t: Any, y: Array) -> Array:
        """L, as (*batch). Takes tensors too."""
        return self._either("lagrangian", t, y, None)[0]

    def energy(self, t: Any, y: Array) -> Array:
        """Σ q̇ ∂L/∂q̇ − L, as (*batch). Takes tensors too."""
        return self._either("energy", t, y, None)[0]

    def momenta(self, t: ArrayLike, y: ArrayLike) -> NDArray:
        """∂L/∂q̇, as (m, *batch)."""
        return self._numpy("momenta", self._m, t, y, None)

    def _either(self, what: str, t: Any, y: Any, branches: Any) -> Any:
        if not hasattr(y, "requires_grad"):
            return self._numpy(what, self._m if what == "force" else 1, t, y, branches)
        import torch

        key = (what, branches is not None, y.dtype, y.device)
        if key not in self._functions:
            bind = self._bind_torch
            self._functions[key] = (
                torch.compiler.disable(bind) if torch.compiler.is_compiling() else bind
            )(*key)
        return self._functions[key](torch.as_tensor(t, dtype=y.dtype, device=y.device), y, branches)

    @np.errstate(all="ignore")
    def _numpy(
        self, what: str | tuple[str, ...], rows: int, t: Any, y: Any, branches: Any
    ) -> NDArray:
        key = (what, branches is not None)
        function = self._functions.get(key)
        if function is None:
            program = self._program(*key, for_torch=False)
            function = program.bind(program.constants(self._parameters), OPERATIONS)
            self._functions[key] = function
        # NumPy's scalars, unlike Python's, divide by zero and overflow without raising.
        t, y = np.float64(t), np.asarray(y, np.float64)
        batch = y.shape[1:]
        if t.shape and t.shape != batch:
            batch = np.broadcast_shapes(t.shape, batch)
        if shapes := [value.shape for value in self._parameters.values() if np.ndim(value)]:
            batch = np.broadcast_shapes(batch, *shapes)
        return function(t, y, branches, np.zeros((rows, *batch)))

    def _bind_torch(self, what: str, frozen: bool, dtype: Any, device: Any) -> Callable[..., Any]:
        from neural_ivp.expressions.torch_operations import operations

        program = self._program(what, frozen, for_torch=True)
        return program.bind(program.constants(self._parameters), operations(dtype, device))

    def _program(self, what: str | tuple[str, ...], frozen: bool, for_torch: bool) -> Program:
        """A tuple asks for the derivatives of its first item by the parameters that follow."""
        if isinstance(what, str):
            return _compile(self._equations, what, None, frozen, for_torch)
        if what[0] == "nodes":
            held = _features(self._equations)[0] if frozen else ()
            return Program(what[1], self._equations.state, held, for_torch)
        directions = Constants(self._written).directions(what[1:])
        return _compile(self._equations, what[0], directions, frozen, for_torch)


@functools.lru_cache(maxsize=64)
def _features(equations: Equations) -> tuple[tuple[Node, ...], ...]:
    """The force's distinct switches, the arguments of its exponentials, and its denominators."""
    switches, exponents, denominators = [], [], []
    # A step in a potential leaves no trace in the force, so the Lagrangian is searched as well.
    lagrangian = [equations.lagrangian] if equations.lagrangian else []
    for node in walk([*equations.force, *lagrangian]):
        if node.op == "where":
            switches.append(node.args[0])
    for node in walk(equations.force):
        if node.op in _EXPONENTIALS:
            exponents.append(node.args[0])
        elif node.op == "power" and node.args[0].static:
            exponents.append(node.args[1] * call("log", node.args[0]))
        elif node.op == "divide":
            denominators.append(node.args[1])
        elif node.op == "power" and not (node.args[1].op == "number" and node.args[1].value > 0):
            denominators.append(node.args[0])
    return _varying(switches), _varying(exponents), _varying(denominators)


def _varying(nodes: list[Node]) -> tuple[Node, ...]:
    return tuple(node for node in dict.fromkeys(nodes) if not node.static)


@functools.lru_cache(maxsize=512)
def _compile(
    equations: Equations,
    what: str,
    along: tuple[Direction, ...] | None,
    frozen: bool,
    for_torch: bool,
) -> Program:
    switches, _, _ = _features(equations)
    outputs = _outputs(equations, what)
    if along is not None:
        outputs = _jacobian(outputs, along)
    return Program(outputs, equations.state, switches if frozen else (), for_torch)


def _outputs(equations: Equations, what: str) -> Sequence[Node]:
    switches, exponents, denominators = _features(equations)
    along_state = [((variable, ONE),) for variable in equations.state]
    match what:
        case "force":
            return equations.force
        case "linearise":
            return [*equations.force, *_jacobian(equations.force, along_state)]
        case "switches":
            return switches
        case "switch_gradients":
            return _jacobian(switches, [((TIME, ONE),), *along_state])
        case "exponents":
            return exponents
        case "denominators":
            return denominators
    if equations.lagrangian is None:
        raise ValueError(f"A problem given by equations has no {what}: check has_lagrangian.")
    return equations.momenta if what == "momenta" else [getattr(equations, what)]


def _jacobian(nodes: Sequence[Node], directions: Sequence[Direction]) -> list[Node]:
    """The derivatives of the nodes along the directions, row by row."""
    columns = [derivatives(nodes, dict(direction)) for direction in directions]
    return [column[i] for i in range(len(nodes)) for column in columns]
