"""A problem as a function of some of its parameters and initial values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.problem.constants import Element
from neural_ivp.problem.entries import Entry
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.problem import Problem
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
        times = generator.uniform(problem.time[0], problem.horizon, _PROBES)
        typical = np.where(problem.initial, problem.initial, natural.state)
        states = typical[:, None] * generator.uniform(0.5, 1, (len(typical), _PROBES))
        forces = natural.state[Layout(problem.orders).driven] / natural.time
        effects = np.maximum(
            np.abs(self._force(times, states) / forces[:, None, None]).max(axis=(0, 1)),
            np.abs(self.initial / natural.state[:, None]).max(axis=0),
        )
        felt = 1 / np.where(effects > 0, effects, 1.0)
        sizes = np.abs(self.values)
        return np.where(self._is_parameter & (sizes > 0), sizes, np.maximum(sizes, felt))

    def _force(self, t: Array, state: Array) -> Array:
        """∂f/∂p as (coordinates, *batch, quantities); zero where it has no value."""
        jacobian = self.problem.dynamics.parameter_jacobian(t, state, self._parameters)
        return self._widen(np.nan_to_num(np.moveaxis(jacobian, 1, -1), posinf=0.0, neginf=0.0))

    @cached_property
    def initial(self) -> Array:
        """The derivative of the initial state: (state, quantities)."""
        return self.problem.initial_rates(self.quantities)

    def formulas(self, entries: Sequence[Entry | Element]) -> Array:
        """The derivatives of real numbers of the problem's file: (entries, quantities)."""
        return self._widen(self.problem.constants.rates(entries, self._parameters).real)

    def _widen(self, by_parameters: NDArray) -> NDArray:
        result = np.zeros((*by_parameters.shape[:-1], len(self.quantities)), by_parameters.dtype)
        result[..., self._is_parameter] = by_parameters
        return result


def _part(value: complex | NDArray, quantity: Quantity) -> float | Array:
    return value.imag if quantity.part == "_im" else value.real
