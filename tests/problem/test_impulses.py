"""A jump's derivative is a Dirac delta, which no equation may drop in silence."""

import numpy as np
import pytest
from problem.support import read, refusal

import neural_ivp

FREE = {"initial": {"x": 0, "x'": 1}, "time": [0, 3]}
TABLE = {"argument": [0, 1, 2, 3], "value": [0, 1, 1, 4]}


def hamiltonian(potential):
    keys = {"hamiltonian": f"p^2/2 + {potential}", "momenta": {"x": "p"}}
    return keys | {"initial": {"x": 0, "p": 1}, "time": [0, 3]}


def driven(u, rate="u'", **keys):
    return {
        "equations": [f"x' = {rate}"],
        "let": {"u": u},
        "initial": {"x": 0},
        "time": [0, 3],
    } | keys


def recorded(interpolation):
    return {"inputs": {"F": TABLE | {"interpolation": interpolation}}}


def algebraic(*equations, **more):
    return {"equations": list(equations), "initial": {"x": 0, "z": 0, **more}, "time": [0, 3]}


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        *(
            (hamiltonian(step), "hamiltonian: its value jumps")
            for step in ("heaviside(x - 1)", "sign(x - 1)", "floor(x)", "where(x^3 > t, 1, 0)")
        ),
        (driven("heaviside(t - 1)"), "u jumps"),
        (driven("heaviside(t)"), "u jumps"),
        (driven("mod(t, 2)", "u_dot"), "u jumps"),
        (driven("abs(t - 1)", "u''"), "u' jumps"),
        (driven("[t, sign(x - 1)]", "u[1]'"), "u jumps"),
        (driven("", "w", let={"w": "2*v", "v": "u'", "u": "floor(t)"}), "u jumps"),
        (driven("F(t)", **recorded("previous")), "u jumps"),
        (driven("F(t)", "u''", **recorded("linear")), "u' jumps"),
        (
            FREE | {"lagrangian": "x'^2/2", "forces": {"x": "u'"}, "let": {"u": "floor(t)"}},
            "u jumps",
        ),
        (algebraic("x' = z", "x = floor(t)"), "a jump or a corner"),
        (algebraic("x' = z", "x = w", "w = floor(t)", w=0), "a jump or a corner"),
        (algebraic("x' = z", "z^3 + z = floor(t)"), "a jump or a corner"),
    ],
)
def test_jump_that_is_differentiated_is_refused(problem, words):
    message = refusal(**problem)
    assert words in message
    assert "under events" in message


@pytest.mark.parametrize(
    ("problem", "end"),
    [
        (hamiltonian("where(x > 1, (x - 1)^2/2, 0)"), 1 + np.sin(2)),
        (hamiltonian("abs(x)"), -0.5),
        (hamiltonian("-x*heaviside(t - 1)"), 5),
        (driven("t^2*heaviside(t)"), 9),
        (driven("abs(mod(t, 2) - 1)"), -1),
        (driven("cos(mod(7*t, 2*pi))"), np.cos(21) - 1),
        (driven("where(t < 1, 0, (t - 1)^2)", "u''"), 4),
        (driven("floor(t/3) + heaviside(t + 1) + t"), 3),
        (driven("F(t)", **recorded("linear")), 4),
        (driven("", "u", let={"u": "floor(t)", "w": "u'"}, outputs=["w"]), 3),
        (algebraic("x' = z", "x = F(t)") | recorded("linear"), 4),
        (algebraic("x' = z", "x = (t - 1)*heaviside(t - 1)"), 2),
    ],
)
def test_continuous_pieces_are_solved(problem, end):
    solution = neural_ivp.solve(problem, reference="none")
    assert solution.status == "converged"
    assert solution.sample([3])["x"][0] == pytest.approx(end, abs=1e-8)


def test_sympy_is_not_left_to_differentiate_pieces():
    sympy = pytest.importorskip("sympy")
    t, x = sympy.Symbol("t"), sympy.Function("x")
    rate = sympy.Derivative(sympy.Piecewise((1, t > 1), (0, True)), t)
    assert "would drop any jump" in refusal([x(t).diff(t) - rate], initial={"x": 0})


def test_pieces_that_meet_within_rounding_are_continuous():
    potential = "where(x < 2^(1/6), 4*(x^-12 - x^-6) + 1, 0)"
    start = {"initial": {"x": 2, "x'": -1}, "lagrangian": f"x'^2/2 - {potential}"}
    solution = neural_ivp.solve(FREE | start, reference="none")
    assert solution.status == "converged"
    assert solution.evaluate("x'", [3])[0] == pytest.approx(1)


@pytest.mark.parametrize(
    "problem",
    [
        FREE | {"lagrangian": "x'^2/2 - where(x > 2 and abs(t - 2) < 1e-4, 0.1, 0)"},
        hamiltonian("where(x > 2 and abs(t - 2) < 1e-4, 0.1, 0)"),
        driven("t + 1e-7*heaviside(t - 2)"),
        FREE | {"lagrangian": "x'^2/2 - x^2/1e30 - where(x > 2, 1e-6*exp(-1e9*(t - 2)^2), 0)"},
    ],
)
def test_jump_that_only_the_path_shows_is_a_miss(problem):
    assert read(**problem).equations.differentiated
    solution = neural_ivp.solve(problem, reference="none")
    assert solution.cause == "impulse"
    assert "At t = 2, " in solution.message
    assert 1.9 < solution.valid_until <= 2


def test_only_the_members_that_meet_a_jump_miss():
    problem = FREE | {"lagrangian": "x'^2/2 - where(x > 2, h, 0)", "parameters": {"h": 0}}
    values = {"h": [0, 0.1, 0.1], "x_dot": [1, 1, 0.5]}
    many = neural_ivp.solve_many(problem, values, reference="none")
    assert [many[i].cause for i in range(3)] == [None, "impulse", None]
