"""Functions with many branches, tables, and sliding."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from scipy.interpolate import CubicSpline

from neural_ivp import InputError
from neural_ivp.expressions.calculus import partial
from neural_ivp.expressions.graph import Variable, symbol
from neural_ivp.expressions.interpolant import Interpolant
from neural_ivp.expressions.switches import Switches
from neural_ivp.problem import read_problem

X = Variable("coordinate", "x")


def dynamics_of(*equations, initial=None, **parameters):
    problem = {"equations": list(equations), "initial": initial or {"x": 0.3}, "time": [0, 1]}
    return read_problem(problem | {"parameters": parameters}).dynamics


FUNCTIONS = {
    "floor(x)": np.floor,
    "ceil(x)": np.ceil,
    "round(x)": np.round,
    "mod(x, 1.5)": lambda x: np.mod(x, 1.5),
    "mod(x, -k)": lambda x: np.mod(x, -2),
    "mod(7, x)": lambda x: np.mod(7, x),
    "heaviside(x)": lambda x: np.heaviside(x, 0.5),
    "clip(x, -1, k)": lambda x: np.clip(x, -1, 2),
    "sinc(x)": np.sinc,
    "erfc(x)": special.erfc,
    "besselj(1, x)": special.j1,
    "besselj(k, x)": lambda x: special.jv(2, x),
    "bessely(0, x^2)": lambda x: special.y0(x**2),
    "besseli(0, x)": special.i0,
    "besselk(1, x^2)": lambda x: special.k1(x**2),
}


@pytest.mark.parametrize("formula", FUNCTIONS)
def test_function_and_its_derivative_match_scipy(formula):
    function, dynamics = FUNCTIONS[formula], dynamics_of(f"x' = {formula}", k=2)
    x = np.array([[-3.2, -0.6, 0.3, 1.7, 4.4]])
    slope = (function(x + 1e-6) - function(x - 1e-6)) / 2e-6
    for branches in (None, dynamics.branches(0, x)):
        assert_allclose(dynamics.force(0, x, branches), function(x), 1e-12)
        assert_allclose(dynamics.linearise(0, x, branches)[1][0], slope, 1e-7, 1e-8)
        tensor = torch.tensor(x, requires_grad=True)
        value = dynamics.force(0, tensor, branches) + 0 * tensor
        assert_allclose(value.detach(), function(x), 1e-12)
        assert_allclose(torch.autograd.grad(value.sum(), tensor)[0], slope, 1e-7, 1e-8)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("round(n/98)", 0),
        ("round(2.5)", 2),
        ("floor(n/49)", 1),
        ("mod(n, 49)", 0),
        ("heaviside(0)", 0.5),
    ],
)
def test_constants_on_a_breakpoint_follow_numpy(formula, expected):
    dynamics = dynamics_of(f"x' = {formula}", n=49)
    assert (dynamics.force(0, [0])[0], dynamics.switch_count) == (expected, 0)


def test_sinc_has_a_derivative_at_zero():
    slope = dynamics_of("x' = sinc(x)").linearise(0, [[0, 1e-9]])[1][0, 0]
    assert_allclose(slope, [0, -(np.pi**2) / 3 * 1e-9], 1e-12)


def test_bessel_order_is_constant_but_can_be_fitted():
    slope = dynamics_of("x' = besselj(n, x)", n=0).parameter_jacobian(0, [1.3], ["n"])
    assert_allclose(slope, np.pi / 2 * special.y0(1.3), 1e-10)
    with pytest.raises(InputError, match="constant order"):
        dynamics_of("x' = besselj(t, x)")


def test_held_floor_continues_its_piece():
    dynamics = dynamics_of("x' = mod(t, 24)")
    branches = dynamics.branches(50, [0])
    assert_array_equal([branches, *dynamics.bounds(branches)], [[2], [2], [3]])
    assert dynamics.force(80, [0], branches)[0] == 32
    assert dynamics.timed.all() and not dynamics.can_slide.any()
    assert dynamics.outside(branches) is None
    assert dynamics_of("x' = where(mod(t, 24) < 1, abs(x^2 - 1), 0)").clock_is_linear
    assert not dynamics_of("x' = sign(sin(t))").clock_is_linear


@pytest.mark.parametrize("interpolation", ["linear", "previous", "cubic"])
def test_table_matches_scipy(interpolation):
    rng = np.random.default_rng(0)
    knots, values = np.cumsum(rng.uniform(0.1, 1, 30)), rng.normal(size=30)
    expected = {
        "linear": lambda x: np.interp(x, knots, values),
        "previous": lambda x: values[np.searchsorted(knots, x, "right") - 1],
        "cubic": CubicSpline(knots, values),
    }[interpolation]
    node = Interpolant("F", knots, values, interpolation)(symbol(X))
    function = dynamics_of("x' = 0").function([node, partial(node, X)])
    x = rng.uniform(knots[0], knots[-1], 50)
    found = function(0, x[None])
    assert_allclose(found[0], expected(x), atol=1e-13)
    assert_allclose(found[1], (expected(x + 1e-6) - expected(x - 1e-6)) / 2e-6, atol=1e-7)
    assert_allclose(function(0, torch.tensor(x[None])), found, atol=1e-13)
    assert_allclose(function(0, x[:1]), found[:, 0], atol=1e-13)
    switches = Switches([node])
    assert switches.can_slide[0] == (interpolation == "previous")
    assert_array_equal(np.ravel(switches.bounds(np.array([3.0]))), knots[3:5])
    ends = dynamics_of("x' = 0").function([switches.each[0].branch])
    pieces = ends(0, [[0, knots[0], knots[-1], 99]]).T
    assert [switches.outside(piece).item() for piece in pieces] == [True, False, False, True]


def test_friction_holds_a_block_with_the_weight_that_balances_it():
    dynamics = dynamics_of("x'' = -x - mu*sign(x')", initial={"x": 1, "x'": 0}, mu=0.1)
    assert dynamics.can_slide.all() and len(set(dynamics.surfaces)) == 1
    y, forwards = [-0.04, 0.0], dynamics.branches(0, [0, 1]) > 0
    for branches in ([0.5, 0.5], [0.5, 0]):
        assert_allclose(dynamics.force(0, y, branches), 0, atol=1e-17)
        assert_allclose(dynamics.switches(0, y, branches), np.where(forwards, 0.7, 0.3))
        assert_array_equal(dynamics.bounds(branches), [[0, 0], [1, 1]])
        assert_allclose(dynamics.jacobian(0, y, branches), 0, atol=1e-15)
        assert 0.05 <= dynamics.enclose(0, 0, y, [0.01, 0], branches).switch_radius[0] < 0.1
    mixed = np.array([[0.5, 0.5], forwards, ~forwards]).T
    for state in (np.array([y] * 3).T, torch.tensor([y] * 3, dtype=torch.float64).T):
        assert_allclose(dynamics.force(0, state, mixed), [[0, -0.06, 0.14]], atol=1e-16)


def test_sliding_follows_a_moving_surface_and_fills_the_jacobian():
    equations = "x' = where(x > y^2 + t, -9, 9)", "y' = z", "z' = 1"
    dynamics = dynamics_of(*equations, initial={"x": 0, "y": 0, "z": 0})
    y = [4.0, 2.0, 0.5]
    assert_allclose(dynamics.force(0, y, [0.5]), [3, 0.5, 1])  # x' = 2 y z + 1
    dense = np.zeros((3, 3))
    dense[dynamics.pattern] = dynamics.jacobian(0, y, [0.5])
    assert_allclose(dense, [[0, 1, 4], [0, 0, 1], [0, 0, 0]])


def test_sliding_on_two_coupled_surfaces_and_on_a_floor():
    equations = "x' = 0.3 - sign(x) + floor(y + 2)/2", "y' = 1.4 - floor(y + 2) + sign(x)/5"
    dynamics = dynamics_of(*equations, initial={"x": 1, "y": 1})
    branches = np.where(dynamics.switches(0, [0, 0]) == 2, 1.5, 0.5)
    assert_allclose(dynamics.force(0, [0, 0], branches), 0, atol=1e-15)
    floor = np.linalg.solve([[-1, 0.5], [0.2, -1]], [-0.3, -1.4])[1]
    assert_allclose(dynamics.switches(0, [0, 0], branches)[branches == 1.5], floor - 1)


def test_continuous_switches_cannot_slide():
    assert not dynamics_of("x' = abs(x - 1) + max(x, 2*t) + clip(x, 0, 3)").can_slide.any()
