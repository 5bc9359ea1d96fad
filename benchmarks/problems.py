"""The problems, with their equations written out apart from the package, to check its answers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import neural_ivp

Array = NDArray[np.float64]
Rates = Callable[[Any, Any], Sequence[Any]]
"""(state, library) -> the state's derivative. The library is math, mpmath or torch."""


@dataclass(frozen=True)
class Case:
    """An autonomous problem on [0, `end`]. The state is the positions, then any velocities."""

    source: str | dict[str, Any]  # the same problem, for `neural_ivp.solve`
    rates: Rates
    initial: tuple[float, ...]
    coordinates: int
    end: float
    size: float = 1.0  # roughly the largest value, which a peer divides by

    @property
    def times(self) -> Array:
        """Where errors are measured."""
        return np.linspace(0, self.end, 1001)

    def solve(self, **options: Any) -> "neural_ivp.Solution":
        """From reading the problem to the error estimate, with no classical integrator."""
        time = {"time": [0, self.end]}
        return neural_ivp.solve(self.source, system=time, reference="none", **options)

    def integrate(self, method: str, rtol: float, **options: Any) -> Callable[[Array], Array]:
        """SciPy's dense output, as a function from times to positions (times, coordinates)."""
        dense = solve_ivp(
            lambda _, state: self.rates(state, math),
            (0, self.end),
            self.initial,
            method=method,
            rtol=rtol,
            atol=rtol / 100,
            dense_output=True,
            **options,
        ).sol
        return lambda t: dense(t)[: self.coordinates].T

    def truth(self, method: str = "DOP853") -> Array:
        """The positions at `times`, at the tightest tolerance that SciPy accepts."""
        return self.integrate(method, 2.3e-14)(self.times)

    def exact(self) -> Array:
        """The same to the last bit, by Taylor series in 20 digits. It takes seconds."""
        with mpmath.workdps(20):
            series = mpmath.odefun(lambda _, state: self.rates(state, mpmath), 0, self.initial)
            return np.array([series(t)[: self.coordinates] for t in self.times], dtype=np.float64)


def error(positions: Any, truth: Array) -> float:
    """The largest over coordinates of max|q − true| / max|true|, for (times, coordinates)."""
    worst = np.abs(np.asarray(positions) - truth).max(axis=0) / np.abs(truth).max(axis=0)
    return float(np.nan_to_num(worst, nan=np.inf).max())


def checked_error(solution: "neural_ivp.Solution", times: Array, truth: Array) -> float:
    """The error of one of our solutions. A wrong answer has no time worth reporting."""
    found = error(solution(times), truth)
    if solution.status != "converged" or not found <= (solution.tolerance or 0):
        raise RuntimeError(f"{solution} has the error {found:.1e}. {solution.message}")
    return found


def _henon(state: Any, _: Any) -> Sequence[Any]:
    x, y, x_dot, y_dot = state
    return x_dot, y_dot, -x - 2 * x * y, -y - x * x + y * y


def _pendulum(state: Any, library: Any) -> Sequence[Any]:
    phi, phi_dot = state
    return phi_dot, -library.sin(phi)


def _predator_prey(state: Any, _: Any) -> Sequence[Any]:
    prey, predator = state
    return prey * (2 - 0.04 * predator), predator * (0.02 * prey - 1.06)


HENON = Case("henon", _henon, (0, 0.1, 0.5663567780118818, 0.05692099788303082), 2, 15)
QUASIPERIODIC = Case(
    "henon_quasiperiodic", _henon, (0, 0.05, 0.4032462027099573, 0.040527768258318886), 2, 150
)
PENDULUM = Case("pendulum", _pendulum, (math.pi / 3, 0), 1, 10)
PREDATOR_PREY = Case(
    {
        "equations": [
            "prey' = 2*prey - 0.04*prey*predator",
            "predator' = 0.02*prey*predator - 1.06*predator",
        ],
        "initial": {"prey": 100, "predator": 15},
        "time": [0, 10],
    },
    _predator_prey,
    (100, 15),
    2,
    10,
    size=200,
)
