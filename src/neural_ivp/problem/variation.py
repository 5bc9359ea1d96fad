"""A problem as a function of some of its parameters and initial values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.problem.constants import Constants
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.problem import Problem, read_problem
from neural_ivp.problem.quantities import Quantity

_PROBES = 16


class Variation:
    """Whatever is a formula of the varied parameters follows them, unless it is varied itself.

    The last axis of every derivative runs over `quantities`.
    """

    def __init__(self, problem: Problem, quantities: Sequence[Quantity]) -> None:
        self.problem, self.quantities = problem, tuple(quantities)
        self._is_parameter = np.array([q.component is None for q in quantities], bool)
        self._parameters = [q.key + q.part for q in quantities if q.component is None]

    @cached_property
    def values(self) -> Array:
        problem = self.problem
        return np.array(
            [
                _part(problem.parameters[q.key], q)
                if q.component is None
                else problem.initial[q.component]
                for q in self.quantities
            ]
        )

    @cached_property
    def scales(self) -> Array:
        """A typical size of each. A parameter that is zero takes one at which it would matter."""
        problem, natural = self.problem, self.problem.natural_scales
        generator = np.random.default_rng(0)
        times = generator.uniform(*problem.time, _PROBES)
        typical = np.where(problem.initial, problem.initial, natural.state)
        states = typical[:, None] * generator.uniform(0.5, 1, (len(typical), _PROBES))
        forces = natural.state[Layout(problem.orders).driven] / natural.time
        effects = np.maximum(
            np.abs(self.force(times, states) / forces[:, None, None]).max(axis=(0, 1)),
            np.abs(self.initial / natural.state[:, None]).max(axis=0),
        )
        felt = 1 / np.where(effects > 0, effects, 1.0)
        sizes = np.abs(self.values)
        return np.where(self._is_parameter & (sizes > 0), sizes, np.maximum(sizes, felt))

    def at(self, values: Array, span: tuple[float, float] | None = None) -> Problem:
        """The problem with other values. With a `span`, on that interval and without its data."""
        problem = self.problem
        document = dict(problem.document)
        if span:
            document |= {"data": None, "fit": None, "time": span}
            document["initial_time"] = problem.initial_time
        written: dict[tuple[str, str], float | complex] = {}
        for q, value in zip(self.quantities, values.tolist(), strict=True):
            place = "parameters" if q.component is None else "initial", q.key
            if q.part:
                old = written.get(place, self._constants.value("", document[place[0]][q.key]))
                value = complex(old.real, value) if q.part == "_im" else complex(value, old.imag)
            written[place] = value
        for (section, key), value in written.items():
            document[section] = document[section] | {key: value}
        return read_problem(document, problem.name)

    def force(self, t: Array, state: Array, sides: NDArray[np.bool_] | None = None) -> Array:
        """∂f/∂p as (coordinates, *batch, quantities); zero where it has no value."""
        jacobian = self.problem.dynamics.parameter_jacobian(t, state, self._parameters, sides)
        return self._widen(np.nan_to_num(np.moveaxis(jacobian, 1, -1), posinf=0.0, neginf=0.0))

    def switches(self, t: float, state: Array, sides: NDArray[np.bool_]) -> Array:
        """∂g/∂p as (switches, quantities)."""
        dynamics = self.problem.dynamics
        return self._widen(dynamics.switch_parameter_jacobian(t, state, self._parameters, sides))

    @cached_property
    def initial(self) -> Array:
        """The derivative of the initial state: (state, quantities)."""
        problem = self.problem
        rates = np.zeros((len(problem.initial), len(self.quantities)))
        varied = {q.key for q in self.quantities if q.component is not None}
        for q in problem.quantities:
            if q.component is not None and q.key not in varied:
                rates[q.component] = _part(self._rates([problem.document["initial"][q.key]])[0], q)
        for column, q in enumerate(self.quantities):
            if q.component is not None:
                rates[q.component, column] = 1.0
        return rates

    def formulas(self, entries: Sequence[float | str]) -> Array:
        """The derivatives of real numbers of the problem's file: (entries, quantities)."""
        return self._rates(entries).real

    @cached_property
    def _constants(self) -> Constants:
        return Constants(self.problem.document.get("parameters", {}))

    def _rates(self, entries: Sequence[float | str]) -> NDArray:
        return self._widen(self._constants.rates(entries, self._parameters))

    def _widen(self, by_parameters: NDArray) -> NDArray:
        result = np.zeros((*by_parameters.shape[:-1], len(self.quantities)), by_parameters.dtype)
        result[..., self._is_parameter] = by_parameters
        return result


def _part(value: complex | NDArray, quantity: Quantity) -> float | Array:
    return value.imag if quantity.part == "_im" else value.real
