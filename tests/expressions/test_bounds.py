"""Enclosures and rounding bounds, against mpmath."""

from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from neural_ivp import InputError
from neural_ivp.problem import read_problem

TRAPS = Path(__file__).parents[1] / "cases" / "traps"
UNARY = [
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "sech", "asinh"),
    *("acosh", "atanh", "exp", "expm1", "log", "log1p", "sqrt", "erf", "erfc", "sinc"),
]
SHAPES = [
    *(f"{name}({{0}})" for name in UNARY),
    *("({0} + {1})", "({0} - {1})", "({0} - 3*{1} + x)", "({0})*({1})", "({0})/({1})"),
    *("({0})**2", "({0})**3", "({0})**-2", "({0})**1.5", "({0})**k", "(2 + cos({0}))**({1})"),
    *("besselj(0, {0})", "besselj(1.5, {0})", "bessely(1, {0})", "besseli(2, {0})"),
    *("besselk(0.5, {0})", "1/(1 + exp(9*{0}))", "1/cosh({0})**2", "sqrt(1 + exp(5*{0}))"),
]
EXACT = vars(mpmath) | {"sinc": mpmath.sincpi}
seeded = settings(max_examples=120, derandomize=True, deadline=None, database=None)


def formulas(depth):
    leaves = st.sampled_from(["x", "y", "t", "(k*x)", "(y - 0.75)"])
    if not depth:
        return leaves
    return st.builds(str.format, st.sampled_from(SHAPES), formulas(depth - 1), leaves)


def dynamics_of(*rates, **parameters):
    """The rates of x and y, behind a condition so that they needn't have a value at the start."""
    equations = [f"{q}' = where(t > -9, {rate}, 0)" for q, rate in zip("xy", rates, strict=True)]
    problem = {"equations": equations, "initial": {"x": 1, "y": 1}, "time": [-10, 0]}
    return read_problem(problem | {"parameters": {"k": 0.7} | parameters}).dynamics


def exact(formula, t, x, y):
    with mpmath.workdps(40):
        values = map(mpmath.mpmathify, (t, x, y, 0.7))
        return eval(formula, EXACT | dict(zip("txyk", values, strict=True)))


def check_enclosure(formula, dynamics, point, radii):
    balls = dynamics.enclose(point[0], radii[0], point[1:], radii[1:], [1])
    mid, radius = balls.force[0], balls.force_radius[0]
    if radius < 1e6:
        for turns in np.random.default_rng(0).random((4, 3)) * [[0], [1], [1], [1]]:
            value = exact(formula, *(point + radii * np.exp(2j * np.pi * turns)))
            assert abs(value - mid) <= radius * (1 + 1e-9) + 1e-12 * (1 + abs(mid)), formula
    return radius


points = st.tuples(*[st.integers(-3000, 3000).map(lambda n: n / 997 + 1e-4)] * 3).map(np.array)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_rule_contains_the_values_and_shrinks_with_the_disc(shape):
    formula = shape.format("x", "y")
    dynamics, finite = dynamics_of(formula, 0), 0
    for x in (-1.9, 0.3, 1.4):
        point = np.array([0, x, 0.8])
        for size in (0.25, 1.2):
            check_enclosure(formula, dynamics, point, np.full(3, size))
        if np.isfinite(value := dynamics.force(0, point[1:])[0]):
            finite += 1
            assert check_enclosure(formula, dynamics, point, np.full(3, 1e-7)) < 1e-5 * (
                1 + abs(value)
            )
    assert finite


@seeded
@given(formulas(2), points, st.sampled_from([1e-3, 0.03, 0.3, 1.0]))
def test_enclosure_contains_the_value(formula, point, size):
    try:
        dynamics = dynamics_of(formula, 0)
    except InputError:
        assume(False)
    check_enclosure(formula, dynamics, point, size * np.array([1, 0.5, 0.7]))


@seeded
@given(formulas(3), points)
def test_rounding_bound_covers_the_difference_from_mpmath(formula, point):
    dynamics = dynamics_of(formula, 0)
    value = dynamics.force(point[0], point[1:])[0]
    bound = dynamics.rounding(point[0], point[1:], inputs=False)[0]
    if 1e-100 < abs(value) < 1e100 and bound < 1e-3:
        assert abs(exact(formula, *point) - value) <= bound


@pytest.mark.parametrize(
    ("formula", "x", "radius"),
    [("1/x", 0.1, 0.2), ("tan(x)", 1.5, 0.1), ("sqrt(x)", 1, 1.1), ("1/(x^2 + 1e-8)", 0, 1e-3)],
)
def test_radius_is_infinite_round_a_pole_or_branch_point(formula, x, radius):
    assert dynamics_of(formula, 0).enclose(0, 0, [x, 0], [radius, 0]).force_radius[0] == np.inf


@pytest.mark.parametrize(
    "formula", ["exp(-u^2)", "1/(1 + exp(u))", "sech(u)", "1/cosh(u)^2", "tanh(u)", "erf(u)"]
)
def test_a_steep_feature_shows_in_its_own_cell_only(formula):
    dynamics = dynamics_of(formula.replace("u", "((t - 5)/1e-5)"), 0)
    near, far = dynamics.enclose([5.3, 8], 0.5, np.zeros((2, 2)), 0).force_radius[0]
    assert near > 1e9
    assert far < 1e-100


def test_only_the_held_branch_counts():
    dynamics = dynamics_of("where(x > 0, 1/y, 2)", 0)
    held = dynamics.enclose(0, 0, [-0.1, 0.01], [1, 1], dynamics.branches(0, [-1, 1]))
    assert held.force_radius[0] == 0
    assert sorted(held.switch_radius) == [0, 1]
    assert dynamics.enclose(0, 0, [-0.1, 0.01], [1, 1]).force_radius[0] == np.inf


def test_bounds_hold_through_a_mass_matrix():
    equations = ["(2 + x^2)*x' + y*y' = sin(x)", "y*x' + 3*y' = 1"]
    dynamics = read_problem(
        {"equations": equations, "initial": {"x": 1, "y": 1}, "time": [0, 1]}
    ).dynamics

    def solved(x, y):
        with mpmath.workdps(40):
            x, y = mpmath.mpmathify(x), mpmath.mpmathify(y)
            return mpmath.lu_solve([[2 + x**2, y], [y, 3]], [mpmath.sin(x), 1])

    balls = dynamics.enclose(0, 0, [0.6, 1.1], [0.1, 0.1])
    assert (balls.force_radius < 1).all()
    for turn in np.exp(1j * np.arange(6)):
        moved = np.array(solved(0.6 + 0.1 * turn, 1.1 - 0.1 * turn).tolist(), complex)[:, 0]
        assert (np.abs(moved - balls.force) < balls.force_radius).all()
    errors = [float(abs(a - b)) for a, b in zip(solved(0.6, 1.1), balls.force, strict=True)]
    assert (errors < dynamics.rounding(0, [0.6, 1.1])).all()
    assert (dynamics.rounding(0, [0.6, 1.1]) < 1e-14).all()
    assert 0 < np.abs(dynamics.roundings(0, [0.6, 1.1], 4)).max() < 1e-14
    assert (dynamics.enclose(0, 0, [0, 2.4], [0.1, 0.1]).force_radius == np.inf).all()


def test_cancellation_among_constants_is_bounded_and_named():
    dynamics = read_problem(TRAPS / "cancellation_in_force.yaml").dynamics
    with mpmath.workdps(40):
        error = abs(
            1 - mpmath.sqrt(1 - (mpmath.mpf(250) / 299792458) ** 2) - dynamics.force(0, [0])[0]
        )
    assert error < dynamics.rounding(0, [0])[0] < 5e-16
    assert dynamics.cancelling_term(0, [0]) == "1 - sqrt(1 - v^2/c^2)"
    assert dynamics_of("x + y", 0).cancelling_term(0, [1, 2]) == ""


def test_rounding_of_a_shared_term_cancels_between_equations():
    dynamics = dynamics_of("0.3*sin(x)*y - 0.7*y", "0.7*y - 0.3*sin(x)*y")
    y = np.array([[1.0, 2.0], [3.0, 4.0]])
    errors = dynamics.roundings(0, y, 16)
    assert errors.shape == (2, 2, 16)
    assert (np.abs(errors) <= dynamics.rounding(0, y)[..., None] * 1.001).all()
    assert errors.min() < -1e-16 < 1e-16 < errors.max()
    # All that is left is each equation's own subtraction.
    assert (np.abs(errors.sum(axis=0)) <= 3.3e-16 * np.abs(dynamics.force(0, y)[0, :, None])).all()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("x*y^2 - t/k + abs(x) + floor(t)*sin(k)", True),
        ("x^12", False),
        ("x/y", False),
        ("where(sin(t) > 0, 1, 0)", False),
    ],
)
def test_low_polynomials_are_recognised(formula, expected):
    assert dynamics_of(formula, 0).is_polynomial == expected


@pytest.mark.parametrize(
    ("rate", "rests"),
    [
        ("x*y + sin(x) + abs(x) + x^k + F*cos(t)", True),
        ("exp(x) - 1 + (1 + x)^3 - cos(x)", True),
        ("y", False),
        ("1e-300*t", False),
        ("1 - sqrt(1 - k*1e-20)", False),  # zero by rounding only
        ("exp(-2000*k)", False),
        ("where(t > 5, 1, x)", False),
    ],
)
def test_resting_needs_a_proof(rate, rests):
    assert_array_equal(dynamics_of(rate, "1 + x", F=0).resting([0, 0]), [rests, False])


def test_resting_of_traps_members_and_resets():
    absent = read_problem(TRAPS / "needless_absent_species.yaml")
    assert_array_equal(absent.dynamics.resting(absent.initial), [False, True, False])
    atom = read_problem(TRAPS / "needless_real_population.yaml")
    assert_array_equal(atom.dynamics.resting(atom.initial), [False, True, False, False])
    driven = dynamics_of("F*t - x", "x", F=0)
    members = driven.with_parameters({"F": np.array([[0.0], [1.0], [0.0]])})
    assert_array_equal(members.resting([[0, 0, 0], [0, 0, 1]]), [[1, 0, 1], [1, 0, 0]])
    kick = driven.function([node + i for i, node in enumerate(driven.equations.force)])
    assert_array_equal(driven.resting([0, 0], [kick]), [True, False])


def test_shifted_time_loses_no_digits():
    dynamics = dynamics_of("cos(2*(t - 1.5e9)) + x + (t - t0)/k", "mod(t, 8)", t0=1.5e9 + 1)
    shifted, s = dynamics.shifted(1e9).shifted(0.5e9), np.array([0.1, 1e-9, 9.3])
    y = np.ones((2, 3))
    force = shifted.force(s, y, shifted.branches(s, y))
    assert_allclose(force, [np.cos(2 * s) + 1 + (s - 1) / 0.7, s % 8], rtol=1e-14)
    assert shifted.rounding(s, y)[0].max() < 1e-13 < 1e-7 < dynamics.rounding(s + 1.5e9, y)[0].max()
