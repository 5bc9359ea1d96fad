"""Reading small problems, and judging what was derived with SciPy's integrators."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from neural_ivp._errors import InputError
from neural_ivp.problem import read_problem
from neural_ivp.problem.layout import Layout

CASES = Path(__file__).parents[1] / "cases"


def read(equations=None, **keys):
    return read_problem({"equations": equations, "time": [0, 1], **keys})


def refusal(equations=None, **keys):
    with pytest.raises(InputError) as caught:
        read(equations, **keys)
    return str(caught.value).removeprefix("problem: ")


def force(problem):
    """At the start."""
    return problem.dynamics.force(problem.initial_time, problem.initial)


def states(problem, times, start=None, method="DOP853", rtol=1e-11):
    layout, dynamics = Layout(problem.orders), problem.dynamics
    return solve_ivp(
        lambda t, y: layout.rate(y, dynamics.force(t, y)),
        (times[0], times[-1]),
        problem.initial if start is None else start,
        method,
        times,
        rtol=rtol,
        atol=rtol / 10 * problem.natural_scales.state,
    ).y


def assert_matches_table(name, method="DOP853"):
    """For a case in language/, each of whose columns must be a coordinate."""
    problem = read_problem(CASES / f"language/{name}.yaml")
    header, *rows = (CASES / f"language/{name}.csv").read_text(encoding="utf-8").splitlines()
    (variable, *titles), (times, *expected) = header.split(","), np.loadtxt(rows, delimiter=",").T
    assert (problem.variable, *problem.coordinates[: len(titles)]) == (variable, *titles)
    error = np.abs(states(problem, times, method=method)[: len(titles)] - expected).max(axis=1)
    assert (error < 1e-6 * np.abs(expected).max(axis=1)).all()
