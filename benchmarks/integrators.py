"""The classical integrators that `solve` is timed beside."""

import math
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.problems import Array
from benchmarks.suite import Standard

Dense = Callable[[Array], Array]
"""From times to positions, (times, coordinates)."""

HAS_HEYOKA = find_spec("heyoka") is not None


def with_scipy(problem: Standard, method: str, rtol: float) -> Callable[[], Dense]:
    """An implicit method gets the exact Jacobian, which is made before any timing."""
    options = {} if method == "DOP853" else {"jac": problem.jacobian or _jacobian(problem)}

    def integrate() -> Dense:
        dense = solve_ivp(
            lambda t, y: problem.rates(t, y, math),
            (0, problem.end),
            np.array(problem.initial, dtype=float),
            method=method,
            rtol=rtol,
            atol=problem.size * rtol / 100,
            dense_output=True,
            **options,
        ).sol
        return lambda t: problem.positions(dense(t))

    return integrate


def with_heyoka(problem: Standard, times: Array) -> Callable[[], Dense]:
    """This compiles the integrator, at its default tolerance of one rounding.

    It answers only at `times`, since to set up its dense output takes longer than to integrate.
    """
    import heyoka

    start = np.array(problem.initial, dtype=float)
    state = np.array([heyoka.expression(f"y{i}") for i in range(len(start))])
    rates = [heyoka.expression(rate) for rate in problem.rates(heyoka.time, state, heyoka)]
    system = list(zip(state, rates, strict=True))
    integrator = heyoka.taylor_adaptive(system, start, compact_mode=len(start) > 10)

    def integrate() -> Dense:
        integrator.time, integrator.state[:] = 0.0, start
        states = integrator.propagate_grid(times)[-1]
        return lambda _: problem.positions(states.T)

    return integrate


def _jacobian(problem: Standard) -> Any:
    import sympy  # type: ignore[import-untyped]

    t, state = sympy.Symbol("t"), sympy.symbols(f"y:{len(problem.initial)}")
    rates = sympy.Matrix(list(problem.rates(t, np.array(state), sympy)))
    return sympy.lambdify((t, state), rates.jacobian(state), "numpy", cse=True)
