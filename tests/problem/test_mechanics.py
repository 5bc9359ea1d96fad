"""Hamiltonians, forces, constraints and algebraic equations, against closed forms and tables."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problem.support import CASES, assert_matches_table, force, read, refusal, states

from neural_ivp._errors import InputError
from neural_ivp.problem import read_problem
from neural_ivp.problem.quantities import find_quantities

ROD = {
    "lagrangian": "(x'^2 + y'^2)/2 - g*y",
    "constraints": {"T": "l = sqrt(x^2 + y^2)"},
    "parameters": {"g": 10, "l": 2, "angle": 0.5},
    "initial": {"x": "l*sin(angle)", "y": "-l*cos(angle)", "x'": 0, "y'": 0},
}
CORNER = ROD["parameters"] | {"angle": "pi/4"}


@pytest.mark.parametrize("name", ["cartesian_pendulum", "bead_on_wire", "henon_hamiltonian"])
def test_case_integrates_to_its_table(name):
    assert_matches_table(name)


def test_robertson_with_its_conservation_law():
    assert_matches_table("robertson_algebraic", "LSODA")


def test_multiplier_is_the_tension():
    problem = read_problem(CASES.parents[1] / "conf/system/spherical_pendulum.yaml")
    assert (problem.coordinates, problem.outputs) == (("x", "y", "z"), ("tension",))
    assert problem.output_values(0, problem.initial) == pytest.approx(
        9.81 / 2 + 1
    )  # mg cos + mv²/l


@pytest.mark.parametrize("second", [1, 1e-6])
def test_error_in_a_constraint_decays_in_any_units(second):
    parameters = ROD["parameters"] | {"g": 10 / second**2}
    problem = read(**ROD | {"parameters": parameters, "time": [0, 100 * second]})
    x, y, *_ = states(problem, problem.time, 1.01 * np.array(problem.initial), rtol=1e-8)
    assert abs(np.hypot(x, y)[-1] - 2) < 1e-5


def test_first_order_form_keeps_its_orders_and_passes_the_vertical():
    equations = ["x' = u", "y' = v", "u' = -k*x", "v' = -k*y - 9.81", "x^2 + y^2 = 1"]
    problem = read(equations, initial={"x": 1, "y": 0, "k": 3, "u": 0, "v": 0}, time=[0, 5])
    times, *expected = np.loadtxt(
        CASES / "language/cartesian_pendulum.csv", delimiter=",", skiprows=1
    ).T
    assert problem.orders == (1,) * 5
    assert_allclose(states(problem, times[:30])[:3], np.array(expected)[:, :30], atol=1e-7)


@pytest.mark.parametrize(
    ("equations", "initial", "exact"),
    [
        (["x' = -x", "z^3 = x"], {"x": 8, "z": 50}, lambda t: [8 * np.exp(-t), 2 * np.exp(-t / 3)]),
        (["x' = 1", "z^2 = x"], {"x": 1, "z": -3}, lambda t: [1 + t, -np.sqrt(1 + t)]),
        (["x' = z", "x = sin(t)"], {"x": 0, "z": 0}, lambda t: [np.sin(t), np.cos(t)]),
        (
            ["x' = z^3", "x = exp(3*t)/3"],
            {"x": 1 / 3, "z": 2},
            lambda t: [np.exp(3 * t) / 3, np.exp(t)],
        ),
        (["x' + z' = -x", "x = z"], {"x": 1, "z": 1}, lambda t: [np.exp(-t / 2)] * 2),
        (
            ["x' = z", "z = 1j*x"],
            {"x": 1, "z": 0},
            lambda t: [np.cos(t), np.sin(t), -np.sin(t), np.cos(t)],
        ),
    ],
    ids=["nonlinear", "guessed branch", "index 2", "nonlinear index 2", "loop", "complex"],
)
def test_algebraic_equations_match_their_closed_form(equations, initial, exact):
    times = np.linspace(0, 1, 5)
    assert_allclose(states(read(equations, initial=initial), times), exact(times), atol=1e-9)


def test_algebraic_coordinate_that_jumps_is_an_output():
    problem = read(["q' = i", "2*i + q = where(t < 0.5, 4, 0)"], initial={"q": 1, "i": 0})
    assert (problem.coordinates, problem.outputs) == (("q",), ("i",))
    assert problem.output_values([0, 1], [[1, 1]]).tolist() == [[1.5, -0.5]]
    kinked = read(["q' = i", "2*i = max(4 - q, 0)"], initial={"q": 1, "i": 0})
    assert kinked.initial == (1, 1.5)


def test_array_of_constraints_has_an_array_of_multipliers():
    problem = read(
        lagrangian="sum(r'^2)/2 - 10*sum(r[:, 1])",
        let={"ends": "[[0, 0], *r]", "top": "T[0]"},
        constraints={"T": "1 = norm(ends[1:] - ends[:-1], axis=1)"},
        initial={"r": [[0, -1], [0, -2], [0, -3]], "r'": 0},
        outputs=["T", "top"],
    )
    assert_allclose(problem.output_values(0, problem.initial), [30, 20, 10, 30])


def test_hamiltonian_with_a_force():
    problem = read(
        hamiltonian="sum(p^2)/4 + dot(q, q)",
        momenta={"q": "p"},
        forces={"q[1]": "-3*q'[1]"},
        initial={"q": [1, 2], "p": [4, 6]},
    )
    assert_allclose(force(problem), [2, 3, -2, -13])
    assert problem.dynamics.energy(0, problem.initial) == 18


def test_broken_start_is_refused_with_the_nearest_that_is_not():
    message = refusal(**ROD | {"initial": {"x": 3, "y": 4, "x'": 5, "y'": 0}})
    assert message.startswith("constraints.T")
    nearest = {name: float(value) for name, value in re.findall(r"([xy]'?): ([-\d.]*\d)", message)}
    assert nearest == pytest.approx({"x": 1.2, "y": 1.6, "x'": 3.2, "y'": -2.4})
    assert read(**ROD | {"initial": nearest}).initial == pytest.approx(tuple(nearest.values()))


def test_reset_must_keep_the_constraints():
    def bounce(new):
        return ROD | {"events": {"wall": {"when": "x < 0", "set": new}}}

    assert read(**bounce({"x'": "-0.8*x'", "y'": "-0.8*y'"})).events[0].resets
    assert "may break the constraints" in refusal(**bounce({"x'": "x' + 1"}))
    dose = {"dose": {"at": 0.5, "set": {"a": "a + 0.25"}}}
    problem = read(["a' = -a", "a + b = 1"], initial={"a": 0.5, "b": 0}, events=dose)
    assert problem.reset(0)(0, problem.initial).tolist() == [0.75, 0.25]


def test_changes_of_values_keep_the_constraints():
    problem = read(["x' = -z", "z^2 = k*x"], parameters={"k": 4}, initial={"x": 9, "z": 1})
    rates = problem.initial_rates(find_quantities(["k", "x"], problem.quantities))
    assert_allclose(rates, [[0, 1], [0.75, 1 / 3]])
    assert_allclose(problem.members({"k": [1, 9]})[1], [[9, 9], [3, 9]])
    rod = read(**ROD)
    assert rod.initial_rates(find_quantities(["angle"], rod.quantities))[0] == 2 * np.cos(0.5)
    with pytest.raises(InputError, match="broken by a change of x alone"):
        rod.initial_rates(find_quantities(["x"], rod.quantities))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"constraints": {"T": "x' = y"}}, "only on positions and time"),
        ({"constraints": {"T": "x^2 + y^2 = -1"}}, "no solution near"),
        ({"constraints": {"T": "y = -abs(x)"}, "parameters": CORNER}, "jump or a corner"),
        ({"constraints": ROD["constraints"] | {"S": "2*l = 2*hypot(x, y)"}}, "singular"),
        ({"forces": {"g": 1}}, "g is not a coordinate"),
        ({"final": {"x": 0, "y": -2}}, "can't take constraints"),
    ],
)
def test_mistake_in_a_constrained_lagrangian(keys, words):
    assert words in refusal(**ROD | keys)


@pytest.mark.parametrize(
    ("equation", "guess", "words"),
    [
        ("z^2 = x", 0, "no solution for z near the guess"),
        ("z^2 = x - 1", 0, "don't determine the algebraic z"),
        ("z*(x - 1) = 1", 1, "don't determine the algebraic z"),
        ("z = sqrt(x - 2)", 1, "no finite value for z at"),
        ("floor(z) = x", 1, "on z only through steps"),
        ("x = 1", 1, "z, which is in none of them"),
        ("1 = 2", 1, "has no coordinate"),
        ("z^3 + z = sign(x - 2)", 1, "is not solved for z"),
    ],
)
def test_mistake_in_an_algebraic_equation(equation, guess, words):
    assert words in refusal(["x' = -x", equation], initial={"x": 1, "z": guess})


def test_index_above_three_is_refused():
    initial = {"x": 0, "x'": 0, "x''": 0, "z": 0}
    assert "index 4" in refusal(["x''' = z", "x = t^4"], initial=initial)
