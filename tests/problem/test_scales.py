"""Automatic scales against what the solution is known to do."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from neural_ivp.problem import read_problem

CASES = Path(__file__).parents[1] / "cases"


def scales_of(equations, initial, end, **keys):
    problem = {"equations": equations, "initial": initial, "time": [0, end], **keys}
    return read_problem(problem).scales


@pytest.mark.parametrize(
    ("equation", "velocity", "time", "length"),
    [
        ("x'' = -1e6*x", 5, 1e-3, 5e-3),
        ("x'' = -x^3", 1, 1, 1.2),  # the Jacobian starts at zero
        ("x'' = -9.8", 0, 100, 49000),
        ("x'' + x = 1e-9*sin(t/3)", 0, 1, 1e-9),  # the drive starts at zero
        ("x'' = -1e4*cos(100*t)", 0, 0.01, 2),
        ("x'' = 1e-7*where(40 < t < 40.01, 100, 0) - x", 0, 1, 1e-6),
        ("x' = exp(-((t - 61.3)/1e-3)^2)", None, 1e-3, 1.8e-3),
        ("x' = 0.04 - 3e7*x^2", None, 5e-4, 3.7e-5),
        ("x' = 1e15*(1 - x)", None, 1e-15, 1),
        ("x'' = (1 - x'^2)^1.5", 0, 1, 0.4),  # undefined a long step away
        ("x' = 1 - sqrt(x)", None, 2, 1),
    ],
)
def test_scales_of_a_coordinate_that_starts_at_zero(equation, velocity, time, length):
    initial = {"x": 0} if velocity is None else {"x": 0, "x'": velocity}
    scales = scales_of([equation], initial, 100)
    assert 1 / 20 < scales.time / time < 20
    assert 1 / 20 < scales.lengths[0] / length < 20


@pytest.mark.parametrize(("second", "metre"), [(1e-9, 1e-12), (3e7, 1e11), (1e3, 1e-20)])
def test_scales_follow_a_change_of_units(second, metre):
    def scales(s, m):
        equations = ["x'' = (m*sin(t/s) - x - x^3/m^2)/s^2", "y' = (x^2 - y)/s", "z' = x*y/s"]
        initial = {"x": 0, "x'": "m/s", "y": 0, "z": 0}
        return scales_of(equations, initial, "30*s", parameters={"s": s, "m": m})

    plain, converted = scales(1, 1), scales(second, metre)
    assert converted.time == pytest.approx(plain.time * second, rel=1e-4)
    units = [metre, metre**2, metre**3, metre / second]
    assert_allclose(converted.state, plain.state * units, rtol=1e-3)


def test_rounding_in_a_balanced_force_is_not_taken_for_a_size():
    equations = ["x' = 0.1*y + 0.2*z - 0.3", "y' = -y", "z' = -z"]
    assert scales_of(equations, {"x": 0, "y": 1, "z": 1}, 1).lengths[0] > 0.01


def test_coordinate_that_never_moves_has_size_one():
    scales = scales_of(["x' = -x", "y' = x*y", "z' = 0"], {"x": 1e-9, "y": 0, "z": -7}, 10)
    assert_allclose(scales.lengths, [1e-9, 1, 7])


@pytest.mark.parametrize("path", sorted(CASES.glob("*.yaml")), ids=lambda path: path.stem)
def test_lengths_are_near_the_sizes_in_the_table(path):
    table = np.loadtxt(path.with_suffix(".csv"), delimiter=",", skiprows=1, encoding="utf-8")
    ratio = read_problem(path).scales.lengths / np.abs(table[:, 1:]).max(axis=0)
    assert ((ratio > 1e-3) & (ratio < 10)).all()


def test_stated_scales_replace_only_what_they_state():
    equations, initial = ["x'' = -4*x", "z' = 1j*z", "y' = 0"], {"x": 3, "x'": 0, "z": 1, "y": 7}
    scales = scales_of(equations, initial, 10, scales={"lambda": {"x": "2*3", "z": 5}})
    assert scales.time == pytest.approx(0.5)
    assert_allclose(scales.state, [6, 5, 5, 7, 12])
    scales = scales_of(equations, initial, 10, scales={"τ": 2, "λ": 1})
    assert_allclose(scales.state, [1, 1, 1, 1, 0.5])


def test_sizes_reach_the_end_of_a_chain_with_coupled_inertia():
    q = ["0", *(f"q{i}" for i in range(30)), "0"]
    rate = ["0", *(f"q{i}''" for i in range(30)), "0"]
    equations = [
        f"{rate[i]} + 4*{rate[i + 1]} + {rate[i + 2]} = 6*({q[i]} - 2*{q[i + 1]} + {q[i + 2]})"
        for i in range(30)
    ]
    initial = {name + prime: 0 for prime in ("", "'") for name in q[1:-1]} | {"q0": 1}
    state = scales_of(equations, initial, 50).state
    assert ((state > 1e-3) & (state < 100)).all()
