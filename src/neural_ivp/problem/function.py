"""Formulas of time and the state, evaluated with given values of the parameters."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neural_ivp._arrays import Array
from neural_ivp.expressions.enclosure import rounding_bound
from neural_ivp.expressions.graph import Node, Variable
from neural_ivp.expressions.layered import blocks
from neural_ivp.expressions.program import Bound, batch_of
from neural_ivp.problem.compiled import ORIGIN, Mode, Outputs, System, View
from neural_ivp.problem.constants import Direction


def is_tensor(value: Any) -> bool:
    return hasattr(value, "requires_grad")


def _array(value: Any) -> Array:
    return np.asarray(value.numpy(force=True) if is_tensor(value) else value, np.float64)


class Evaluator:
    """Runs a system's programs. Parameters that are arrays or tensors are inputs of those."""

    def __init__(
        self,
        system: System,
        constants: Mapping[Variable, float],
        arrays: Mapping[Variable, Any],
        rarely: bool = False,
    ) -> None:
        self._rarely = rarely
        self.system, self.constants, self.arrays = system, constants, arrays
        self._bound: dict[Hashable, Any] = {}
        self._switched, self._slides = bool(system.switches.each), system.switches.can_slide.any()

    @functools.cached_property
    def numpy_arrays(self) -> list[Array]:
        return [_array(value) for value in self.arrays.values()]

    def with_values(self, values: Mapping[Variable, Any]) -> Evaluator:
        given = {p: v for p, v in values.items() if is_tensor(v) or np.ndim(v)}
        if len(given) == len(values) and given.keys() <= self.arrays.keys():
            other = copy.copy(self)  # the constants, and so the bound programs, are the same
            other.__dict__.pop("numpy_arrays", None)
            other.arrays = {**self.arrays, **given}
            return other
        arrays = {p: v for p, v in self.arrays.items() if p not in values} | given
        numbers = {p: float(v) for p, v in values.items() if p not in given}
        return Evaluator(self.system, {**self.constants, **numbers}, arrays)

    def bound(self, outputs: Outputs, view: View, mode: Mode, all_inputs: bool = False) -> Bound:
        key = outputs, view, mode, all_inputs
        if (bound := self._bound.get(key)) is None:
            inputs = None if all_inputs else tuple(self.arrays)
            program = outputs.program(view, mode, ORIGIN in self.constants, inputs)
            bound = self._bound[key] = Bound(program, self.constants, self._rarely)
        return bound

    def in_each_mode(self, branches: Any, run: Callable[[Mode], Any], trailing: int = 0) -> Any:
        """Points may slide on different surfaces. Take each from the result that applies to it."""
        if branches is None or not self._switched:
            return run(None)
        if not self._slides:
            return run(())
        held = _array(branches)
        if held.size == len(held):  # one set for all points, which a window asks for many times
            return run(self.system.mode_of(held.tobytes()))
        sliding = held % 1 == 0.5
        if not sliding.any():
            return run(())
        result, surfaces = None, self.system.switches.surfaces
        flat = sliding.reshape(len(sliding), -1)
        alike = (flat == flat[:, :1]).all()
        for case in flat.T[:1] if alike else np.unique(flat, axis=1).T:
            found = run(tuple(sorted(set(surfaces[case].tolist()))))
            if result is not None:
                here = (case == flat.T).all(axis=1).reshape(*sliding.shape[1:], *(1,) * trailing)
                if is_tensor(found):
                    found = found.where(found.new_tensor(here) > 0, result)
                else:
                    found = np.where(here, found, result)
            result = found
        return result

    def run(self, outputs: Outputs, view: View, t: Any, y: Array, branches: Any) -> Array:
        """The arguments are NumPy's own, and its warnings are not silenced."""
        arrays = self.numpy_arrays
        if branches is None or not self._switched:
            return self.bound(outputs, view, None)(t, y, None, arrays)
        return self.in_each_mode(
            branches, lambda mode: self.bound(outputs, view, mode)(t, y, branches, arrays)
        )

    def convert(self, t: Any, y: Any, branches: Any) -> tuple[Any, Array, Array | None]:
        # NumPy's scalars, unlike Python's, divide by zero and overflow without raising.
        held = np.asarray(branches, float) if branches is not None and self._switched else None
        return np.asarray(t, float)[()], np.asarray(y, float), held

    def values(self, outputs: Outputs, t: Any, y: Any, branches: Any) -> Any:
        if is_tensor(y):
            return self._tensors(outputs, t, y, branches)
        with np.errstate(all="ignore"):
            return self.run(outputs, "values", *self.convert(t, y, branches))

    @np.errstate(all="ignore")
    def matrix(
        self, outputs: Outputs, view: View, width: int, t: Any, y: Any, branches: Any
    ) -> Array:
        """Derivatives as a dense array (outputs, width, *batch)."""
        t, y, branches = self.convert(t, y, branches)

        def run(mode: Mode) -> Array:
            _, rows, columns = outputs.entries(view, mode)
            entries = self.bound(outputs, view, mode)(t, y, branches, self.numpy_arrays)
            dense = np.zeros((len(outputs.nodes), width, *entries.shape[1:]))
            dense[rows, columns] = entries
            return dense

        return self.in_each_mode(branches, run)

    def tabulate(
        self, bound: Bound, point: tuple[Any, Array, Any], spread: tuple[Any, Array]
    ) -> tuple[tuple[int, ...], Array, Array]:
        """The batch, and a schedule's inputs and their radii as (rows, points)."""
        schedule, given = bound.program.schedule, self.numpy_arrays
        known = dict(zip(self.arrays, given, strict=True))
        parameters = [known[p] if p in known else self.constants[p] for p in schedule.inputs[2]]
        batch = batch_of(*point, [*given, spread[0], spread[1][0]])
        inputs, radii = np.zeros((2, schedule.input_count, *batch))
        schedule.load(inputs, *point, parameters)
        schedule.load(radii, *spread, None, ())
        return batch, inputs.reshape(len(inputs), -1), radii.reshape(len(radii), -1)

    def analyse(
        self,
        analysis: Callable[..., Array],
        outputs: Outputs,
        point: tuple[Any, Array, Any],
        spread: tuple[Any, Array],
        all_inputs: bool = False,
        trailing: tuple[int, ...] = (),
    ) -> Array:
        """Apply a function of `enclosure` to the outputs' schedule, a block of points at a time."""

        def run(mode: Mode) -> Array:
            bound = self.bound(outputs, "values", mode, all_inputs)
            schedule = bound.program.schedule
            batch, inputs, radii = self.tabulate(bound, point, spread)
            points = inputs.shape[1]
            parts = list(blocks(points, schedule.size * math.prod(trailing))) or [slice(0)]
            result = None
            for part in parts:
                found = analysis(schedule, bound.numbers, inputs[:, part], radii[:, part])
                if len(parts) == 1:
                    return found.reshape(len(found), *batch, *trailing)
                if result is None:
                    result = np.empty((len(found), points, *trailing))
                result[:, part] = found
            assert result is not None
            return result.reshape(len(result), *batch, *trailing)

        return self.in_each_mode(point[2], run, len(trailing))

    def _tensors(self, outputs: Outputs, t: Any, y: Any, branches: Any) -> Any:
        import torch

        def tensor(value: Any) -> Any:
            return torch.as_tensor(value, dtype=y.dtype, device=y.device)

        held = tensor(branches) if branches is not None and self._switched else None
        parameters = [tensor(value) for value in self.arrays.values()]

        def run(mode: Mode) -> Any:
            key = id(outputs), mode, y.dtype, y.device
            if key not in self._bound:
                bind = self._bind_tensors
                bind = torch.compiler.disable(bind) if torch.compiler.is_compiling() else bind
                self._bound[key] = bind(outputs, *key[1:]), outputs  # which keeps the id in use
            return self._bound[key][0](tensor(t), y, held, parameters)

        return run(None) if held is None else self.in_each_mode(branches, run)

    def _bind_tensors(self, outputs: Outputs, mode: Mode, dtype: Any, device: Any) -> Any:
        import torch

        shifted = ORIGIN in self.constants
        program = outputs.program("values", mode, shifted, tuple(self.arrays), for_torch=True)
        with torch.inference_mode(False):  # the constants outlive this call
            return Bound(program, self.constants).for_tensors(dtype, device)


class Function:
    """Some nodes as a function of (t, y, branches), with the shapes that `Dynamics` describes."""

    def __init__(
        self,
        outputs: Outputs,
        evaluator: Evaluator,
        directions: Callable[[tuple[str, ...]], tuple[Direction, ...]],
    ) -> None:
        self._outputs, self._evaluator, self._directions = outputs, evaluator, directions

    @property
    def nodes(self) -> Sequence[Node]:
        return self._outputs.nodes

    def __call__(self, t: Any, y: Any, branches: Any = None) -> Any:
        """The values, as (nodes, *batch). Takes tensors too."""
        return self._evaluator.values(self._outputs, t, y, branches)

    @np.errstate(all="ignore")
    def rounding(self, t: ArrayLike, y: ArrayLike, branches: Any = None) -> Array:
        """A bound on the values' rounding errors, if t and y are exact."""
        point = self._evaluator.convert(t, y, branches)
        exact = np.zeros(()), np.zeros(len(point[1]))
        return self._evaluator.analyse(rounding_bound, self._outputs, point, exact, True)

    def gradients(self, t: ArrayLike, y: ArrayLike, branches: Any = None) -> tuple[Array, Array]:
        """The derivatives by time, (nodes, *batch), and by the state, (nodes, d, *batch)."""
        width = 1 + len(self._evaluator.system.equations.state)
        both = self._evaluator.matrix(self._outputs, "time and state", width, t, y, branches)
        return both[:, 0], both[:, 1:]

    @np.errstate(all="ignore")
    def sparse_gradients(self, t: ArrayLike, y: ArrayLike) -> tuple[NDArray, NDArray, Array]:
        """The rows, columns and values of the derivatives by (t, *y) that are not always zero."""
        evaluator, view = self._evaluator, "time and state"
        _, rows, columns = self._outputs.entries(view, None)
        return rows, columns, evaluator.run(self._outputs, view, *evaluator.convert(t, y, None))

    def by_parameters(
        self, t: ArrayLike, y: ArrayLike, names: Sequence[str], branches: Any = None
    ) -> Array:
        """The derivatives by parameters, as (nodes, len(names), *batch).

        Other parameters that are formulas of the named ones follow them. The parts of a complex
        parameter p are named p_re and p_im.
        """
        directions = self._directions(tuple(names))
        return self._evaluator.matrix(self._outputs, directions, len(names), t, y, branches)
