"""What formulas mean, against Python's own arithmetic."""

import cmath
import math
import random

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from neural_ivp.expressions.complex_pairs import ANALYTIC
from neural_ivp.expressions.functions import FUNCTIONS, NEW
from neural_ivp.problem import read_problem

REAL = {
    **vars(math),
    **{f"arc{name[1:]}": value for name, value in vars(math).items() if name.startswith("a")},
    **{"ln": math.log, "abs": abs, "min": min, "max": max, "sign": np.sign},
    **{"re": np.real, "im": np.imag, "conj": np.conj, "where": lambda c, a, b: a if c else b},
    "cot": lambda x: 1 / math.tan(x),
    "sec": lambda x: 1 / math.cos(x),
    "csc": lambda x: 1 / math.sin(x),
    "coth": lambda x: 1 / math.tanh(x),
    "sech": lambda x: 1 / math.cosh(x),
    "csch": lambda x: 1 / math.sinh(x),
}
COMPLEX = REAL | vars(cmath) | {"sech": lambda z: 1 / cmath.cosh(z)}

SHAPES = [
    *("({} + {})", "({} - {})", "{} * {}", "{} / (2 + sin({}))", "-{}", "({})**2", "({})**3"),
    *("cos({})", "tanh({})", "sqrt(1 + ({})**2)", "(2 + cos({}))**sin({})", "exp(-({})**2)"),
    *("abs({})", "min({}, {})", "max({}, {}, {})", "where({} < 0.37, {}, {})", "sign({} - 0.37)"),
    *("where(-0.61 < {} <= 0.83 or not {} >= 0.11, {}, 0)", "where(x > 0 and {} > 0.21, 1, {})"),
]
COMPLEX_SHAPES = [
    *("({} + {})", "({} - {})", "{} * {}", "{} / (3j + x)", "({})**2", "conj({})", "1j*{}"),
    *("re({})", "im({})", "abs({})", "exp(0.1*{})", "where(t > 0.1, {}, {})"),
]


def random_formula(rng, shapes, depth):
    if depth == 0:
        return rng.choice(["x", "x", "y", "y", "t", "k", "2", "0.3", "pi"])
    shape = rng.choice(shapes)
    parts = [
        random_formula(rng, shapes, rng.randrange(depth)) for _ in range(shape.count("{}") - 1)
    ]
    return shape.format(random_formula(rng, shapes, depth - 1), *parts)


def dynamics_of(formula, start=1.5, k=0.7):
    problem = {"equations": [f"x' = {formula}", "y' = 0"], "initial": {"x": start, "y": start}}
    return read_problem(problem | {"parameters": {"k": k}, "time": [0, 1]}).dynamics


def check_real(formula, point, start=1.5):
    """Compare the value and the derivatives, in NumPy and in torch, with Python's evaluation."""

    def expected(x, y, k):
        return eval(formula, REAL | {"t": 0.45, "x": x, "y": y, "k": k})

    dynamics, at = dynamics_of(formula, start), np.array([*point, 0.7])
    slopes = [(expected(*(at + h)) - expected(*(at - h))) / 2e-6 for h in 1e-6 * np.eye(3)]
    force, jacobian = dynamics.linearise(0.45, point)
    assert force[0] == pytest.approx(expected(*at), rel=1e-11, abs=1e-12), formula
    found = [*jacobian[0], dynamics.parameter_jacobian(0.45, point, ["k"])[0, 0]]
    assert_allclose(found, slopes, rtol=1e-5, atol=1e-7 * (1 + abs(force[0])), err_msg=formula)
    assert dynamics.force(0.45, point, dynamics.branches(0.45, point))[0] == force[0]

    y = torch.tensor(point, dtype=torch.float64, requires_grad=True)
    value = dynamics.force(0.45, y)[0] + 0 * y.sum()
    assert value.item() == pytest.approx(force[0], rel=1e-11, abs=1e-12), formula
    assert_allclose(torch.autograd.grad(value, y)[0], jacobian[0], 1e-9, 1e-11, err_msg=formula)


def test_random_real_formulas():
    rng = random.Random(0)
    for _ in range(200):
        check_real(random_formula(rng, SHAPES, 4), [rng.uniform(-1, 1), rng.uniform(-1, 1)])


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name not in NEW])
def test_every_function_and_its_derivative(name):
    arguments = "k*x" if FUNCTIONS[name].arguments == 1 else "k*x, y"
    x = 2.1 if "cosh" in name else 0.6
    check_real(f"{name}({arguments})", [x, -0.2], start=x)


def check_complex(formula, x, y):
    k = 0.7 - 0.2j
    force = dynamics_of(formula, 0.5 + 0.5j, k).force(0.45, [x.real, x.imag, y.real, y.imag])
    expected = eval(formula, COMPLEX | {"t": 0.45, "x": x, "y": y, "k": k})
    assert complex(*force[:2]) == pytest.approx(expected, rel=1e-11, abs=1e-12), formula


def test_random_complex_formulas():
    rng = random.Random(0)
    for _ in range(100):
        x, y = (complex(rng.uniform(-1, 1), rng.uniform(-1, 1)) for _ in range(2))
        check_complex(random_formula(rng, COMPLEX_SHAPES, 4), x, y)


@pytest.mark.parametrize(
    "formula", [*(f"{name}(x)" for name in ANALYTIC), "x**y", "x**-3", "x**1.5", "2**x", "x/1j"]
)
def test_complex_functions(formula):
    check_complex(formula, -0.8 + 0.3j, 0.4 - 1.1j)


@pytest.mark.parametrize(
    ("pasted", "clean"),
    [
        ("−2×x·y", "-2*x*y"),
        ("x² + y⁻¹*x³", "x**2 + x**3/y"),
        ("x\u00a0÷\u202fy – π", "x/y - pi"),
        ("where(x ≤ y, 1, 2) + where(x ≠ 0.3, 4, 8)", "2 + 8"),
        ("-x^2^k", "-(x**(2**k))"),
        ("1_000*x + 010 + .5E+1", "1000*x + 15"),
    ],
)
def test_pasted_formula_means_the_clean_one(pasted, clean):
    expected = eval(clean, REAL | {"x": 0.3, "y": -0.4, "k": 0.7})
    assert dynamics_of(pasted).force(0, [0.3, -0.4])[0] == pytest.approx(expected)


def test_names_belong_to_the_user():
    parameters = {"lambda": 2, "E": 3, "sin": 5, "out": 7, "c0": 11, "ϕ": 13, "φ": 17, "\u00b5": 19}
    equations = ["ϑ₁' = lambda*E*sin*out*c0*ϕ^2*φ*\u03bc*cos(ϑ₁)"]
    problem = read_problem(
        {"equations": equations, "parameters": parameters, "initial": {"ϑ₁": 0}, "time": [0, 1]}
    )
    assert problem.coordinates == ("ϑ₁",)
    assert problem.dynamics.force(0, [0])[0] == 13 * math.prod(parameters.values())


def test_constants_keep_every_digit():
    assert dynamics_of("0.12345678901234568*x").force(0, [1, 0])[0] == 0.12345678901234568


def test_difference_is_not_expanded_into_cancellation():
    assert dynamics_of("0.1*(x - 1e15)").force(0, [1e15 + 1, 0])[0] == 0.1


def test_long_sum_is_read():
    formula = " + ".join(f"sin({n}*x)" for n in range(1500))
    expected = np.sin(0.3 * np.arange(1500)).sum()
    assert dynamics_of(formula).force(0, [0.3, 0])[0] == pytest.approx(expected)


def test_definitions_that_double_at_each_level_stay_small():
    let = {"a0": "x"} | {f"a{n + 1}": f"sin(a{n}) + cos(a{n})" for n in range(100)}
    problem = read_problem(
        {"equations": "x' = a100", "let": let, "initial": {"x": 0}, "time": [0, 1]}
    )
    force, jacobian = problem.dynamics.linearise(0, [0.0])
    assert force[0] == pytest.approx(math.sin(force[0]) + math.cos(force[0]))
    assert abs(jacobian[0, 0]) < 1e-10  # a fixed point forgets its start
