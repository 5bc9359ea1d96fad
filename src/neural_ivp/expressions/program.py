"""Compile nodes to a function of arrays, in whichever form is quicker for the batch at hand."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.expressions import layered
from neural_ivp.expressions.graph import (
    MINUS_ONE,
    ONE,
    ZERO,
    Node,
    Variable,
    is_sum_of_squares,
    number,
    walk,
    where,
)
from neural_ivp.expressions.matrices import stack
from neural_ivp.expressions.schedule import Inputs, Numbers, Schedule
from neural_ivp.expressions.straight_line import StraightLine
from neural_ivp.expressions.structure import usage
from neural_ivp.expressions.substitution import evaluate, rebuild

_ALWAYS_STRAIGHT, _NEVER_STRAIGHT = 24, 3000  # operations; Python compiles long sources slowly
_CALL = 1200  # a NumPy call costs as much as this many elements do
_PLANS = 6  # each may keep a table


class Program:
    """Code for some outputs, for any values of the parameters."""

    def __init__(
        self, outputs: Sequence[Node], inputs: Inputs, for_torch: bool = False, whole: bool = False
    ) -> None:
        """With `whole`, operations on constants are steps too, so that bounds see them round."""
        self.outputs = _guard_unused_branches(outputs) if for_torch else outputs
        self.inputs, self._for_torch = inputs, for_torch
        # Static nodes are constants, but for those under which a parameter is an input.
        self._moving: set[Node] = set()
        self._operations = 0
        for node in walk(self.outputs):
            if node.static and (inputs.parameters or whole):
                is_input = node.op == "symbol" and node.value in inputs.parameters
                if is_input or (whole and node.args) or not self._moving.isdisjoint(node.args):
                    self._moving.add(node)
            if not node.static and not (node.args and node.args[0] is MINUS_ONE):
                self._operations += 1

    def _is_constant(self, node: Node) -> bool:
        return node.static and node not in self._moving

    @functools.cached_property
    def straight_line(self) -> StraightLine:
        return StraightLine(self.outputs, self.inputs, self._is_constant, self._for_torch)

    @functools.cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.outputs, self.inputs, self._is_constant)

    def is_layered(self, points: int, rarely: bool = False) -> bool:
        """Whether the schedule beats straight-line code, which calls more but copies less.

        A program that runs only `rarely` must be larger to repay the import of SciPy.
        """
        straight = self._operations + len(self.outputs)
        if not _ALWAYS_STRAIGHT * (20 if rarely else 1) < straight < _NEVER_STRAIGHT:
            return straight >= _NEVER_STRAIGHT
        calls, rows = layered.cost(self.schedule)
        if self._for_torch:
            return 4 * calls < straight
        call = _CALL if points > 1 else _CALL / 5  # scalars are quicker than arrays
        return calls * _CALL + rows * points < straight * (call + points)


class Bound:
    """A program with values for its constants. Calls take (t, y, branches, parameters)."""

    def __init__(
        self, program: Program, constants: Mapping[Variable, float], rarely: bool = False
    ) -> None:
        self.program, self._constants, self._rarely = program, constants, rarely
        self._plans: dict[Hashable, Callable[..., Array]] = {}

    @functools.cached_property
    def numbers(self) -> Numbers:
        return self.program.schedule.numbers(self._constants)

    def __call__(self, t: Any, y: Array, branches: Any, parameters: Sequence[Array]) -> Array:
        """All arguments are NumPy's arrays or scalars, and its warnings are not silenced."""
        shapes = t.shape, y.shape, branches is None or branches.shape, threading.get_ident()
        key = (shapes, *[value.shape for value in parameters]) if parameters else shapes
        run = self._plans.get(key)
        if run is None:
            if len(self._plans) >= _PLANS:
                self._plans.clear()
            run = self._plans[key] = self._plan(batch_of(t, y, branches, parameters))
        return run(t, y, branches, parameters)

    def _plan(self, batch: tuple[int, ...]) -> Callable[..., Array]:
        program, points = self.program, math.prod(batch)
        shape = (len(program.outputs), *batch)
        if not points or not program.outputs:
            return lambda *_: np.empty(shape)
        if program.is_layered(points, self._rarely):
            return layered.plan(program.schedule, self.numbers, batch)
        function = self._for_arrays if batch else self._for_scalars
        new = np.zeros if ZERO in program.outputs else np.empty
        return lambda t, y, branches, parameters: function(t, y, branches, parameters, new(shape))

    # NumPy converts a constant on every use, unless it is of the same kind as the other operand.
    @functools.cached_property
    def _for_arrays(self) -> Callable[..., Array]:
        return self._straight(np.asarray, lambda operation: operation.numpy, stack)

    @functools.cached_property
    def _for_scalars(self) -> Callable[..., Array]:
        return self._straight(np.float64, lambda operation: operation.numpy, stack)

    def _straight(self, convert: Callable[[Any], Any], *library: Any) -> Callable[..., Any]:
        code = self.program.straight_line
        return code.bind([convert(c) for c in evaluate(code.constants, self._constants)], *library)

    def for_tensors(self, dtype: Any, device: Any) -> Callable[..., Any]:
        """The same call for tensors. The program must have been made for torch."""
        import torch

        from neural_ivp.expressions import torch_operations as library

        if self.program.is_layered(0):
            return library.layered(self.program.schedule, self.numbers, dtype, device)

        def tensors(values: Sequence[Any]) -> list[Any]:
            return [torch.as_tensor(value, dtype=dtype, device=device) for value in values]

        def on_tensors(function: Callable[..., Any]) -> Callable[..., Any]:
            return lambda *args: function(*tensors(args))

        # Numbers stay floats: torch.compile starts again for each 0-d float64 tensor that it meets.
        function = self._straight(
            lambda constant: tensors([constant])[0] if np.ndim(constant) else float(constant),
            lambda operation: on_tensors(library.implement(operation)),
            on_tensors(library.stack),
        )

        def run(t: Any, y: Any, branches: Any, parameters: Sequence[Any]) -> Any:
            inputs = [t, y[0], *parameters, *([] if branches is None else [branches[0]])]
            return library.gather(tensors(function(t, y, branches, parameters)), inputs)

        return run


def batch_of(t: Any, y: Array, branches: Any, parameters: Sequence[Any]) -> tuple[int, ...]:
    shapes = {t.shape, y.shape[1:], *(value.shape for value in parameters)}
    if branches is not None:
        shapes.add(branches.shape[1:])
    shapes.discard(())
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


def _guard_unused_branches(outputs: Sequence[Node]) -> list[Node]:
    """Give harmless arguments to a function at the points where its value is not used.

    Autograd multiplies an unused branch's derivative by zero, which is NaN if it is not finite.
    """
    nodes, used = walk(outputs), usage(outputs)
    new: dict[Node, Node] = {}
    for node in nodes:
        args = [new[arg] for arg in node.args]
        if args and node.op != "item" and node.operation.safe and not node.static:
            safe = number(node.operation.safe)
            args = [arg if arg.static else where(used[node], arg, safe) for arg in args]
        if node.op == "where":
            new[node] = where(node.args[0], *args[1:])  # no gradient passes through a condition
        elif node.op == "sqrt" and is_sum_of_squares(node.args[0]):
            # A length has the gradient zero at the origin, as in the Jacobian.
            new[node] = where(args[0], rebuild(node, [where(args[0], args[0], ONE)]), args[0])
        else:
            new[node] = rebuild(node, args)
    return [new[node] for node in outputs]
