import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import neural_ivp
from neural_ivp.problem import read_problem

t, r, k = sp.symbols("t r k")
x = sp.Function("x")(t)
v = x.diff(t)


@pytest.mark.parametrize(
    "force",
    [
        -k * x / (1 + x**2) ** sp.Rational(3, 2) - v / 3 + sp.Rational(-2, 7) / x / t,
        (-x) ** 2 - 2**-x + (x**2) ** x - (k - x) * (v - t) / (k * t) + sp.Float(-1.5e-7) * x,
        sp.sqrt(x) * sp.E**v + sp.pi * sp.log(x, 2) + sp.atan2(v, x) + sp.Abs(v) * sp.sign(x - 1),
        sp.Piecewise((x, (t < 1) & (x >= 0.5)), (v, ~(t < 2) | (v > 0)), (k, True)),
        sp.Max(x, v, 0.4) + sp.Heaviside(t - 1) + sp.sinc(x) + sp.Mod(t, 0.7) + sp.besselj(1, x),
        sp.Derivative(x**3, t) + sp.Sum(x**r, (r, 1, 3)) + sp.re(sp.exp(sp.I * x), evaluate=False),
    ],
)
def test_a_force_has_sympys_own_values(force):
    problem = read_problem(
        {
            "equations": [sp.Eq(x.diff(t, 2), force)],
            "parameters": {k: sp.sqrt(2)},
            "initial": {x: 1, v: 0},
            "time": [0.5, sp.pi],
        }
    )
    for time, position, velocity in [(0.6, 0.7, -0.2), (1.5, 0.3, -0.4), (2.5, 1.3, 0.9)]:
        expected = force.doit().subs(v, velocity).subs(x, position).subs({t: time, k: 2**0.5})
        (ours,) = problem.dynamics.force(time, np.array([position, velocity]))
        assert ours == pytest.approx(float(expected), rel=1e-13)


def test_a_lagrangian_with_tex_names_gives_the_cosine():
    theta, omega = sp.Function(r"\theta")(t), sp.Symbol(r"\omega_{0}")
    lagrangian = (theta.diff(t) ** 2 - omega**2 * theta**2) / 2
    initial = {theta: sp.pi / 4, theta.diff(t): 0}
    solution = neural_ivp.solve(
        {"lagrangian": lagrangian, "parameters": {omega: 2}, "initial": initial, "time": [0, 3]}
    )
    table = solution.sample()
    np.testing.assert_allclose(table["theta"], np.pi / 4 * np.cos(2 * table["t"]), atol=1e-9)
    assert solution.evaluate(omega * theta, 0) == pytest.approx(np.pi / 2)


def test_the_functions_argument_is_the_variable_and_an_expression_equals_zero():
    y = sp.Function("y")(r)
    table = neural_ivp.solve(
        {"equations": [y.diff(r) - 2 * r], "initial": {y: 0}, "time": [0, 2]}
    ).sample()
    np.testing.assert_allclose(table["y"], table["r"] ** 2, atol=1e-10)


@pytest.mark.parametrize(
    ("force", "words"),
    [
        (sp.Function("y")(r), "depend on r and on t"),
        (x.subs(t, 0), "value at one time"),
        (x.subs(t, t - 1), "Delays"),
        (sp.Piecewise((1, t < 1)), r"\(value, True\)"),
        (sp.Integral(sp.sin(x), t), "can't be written as a formula"),
        (sp.gamma(x), "gamma is not a function"),
        (sp.Symbol("a+b"), "can't be a name"),
    ],
)
def test_what_no_formula_can_say_is_refused(force, words):
    with pytest.raises(neural_ivp.InputError, match=words):
        read_problem({"equations": [sp.Eq(v, force)], "initial": {x: 1}, "time": [0, 1]})


def test_sympy_is_not_imported_for_a_problem_without_it():
    code = (
        "import sys; from neural_ivp.config.selection import open_problem; open_problem('henon');"
        "assert 'sympy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
