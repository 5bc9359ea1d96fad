"""np.interp and SciPy's interpolants inside `fun`: between their knots, on them, and past them."""

import numpy as np
import pytest
from scipy import integrate, interpolate
from scipy.interpolate import CubicSpline, interp1d

from neural_ivp import InputError, solve_ivp
from neural_ivp.from_scipy.traced_problem import TracedProblem
from neural_ivp.from_scipy.tracing import UserFunction

KNOTS = np.array([0, 0.75, 1, 2, 2.5, 3])
VALUES = np.cos(2 * KNOTS) + 0.5
SPLINE, COLUMNS = CubicSpline(KNOTS, VALUES), interp1d(KNOTS, [VALUES, KNOTS], bounds_error=False)
COLUMNS.fill_value = 7
FUNCTIONS = {
    **{
        f"{kind}, {fill}": interp1d(KNOTS, VALUES, kind, bounds_error=False, fill_value=fill)
        for kind in ("linear", "previous", "next", "nearest", "quadratic", "cubic")
        for fill in ((1, 2), "extrapolate")
        if fill != "extrapolate" or kind not in ("previous", "next")  # these give NaN
    },
    "spline": SPLINE,
    "slope": lambda x: SPLINE(x, 1),
    "natural": CubicSpline(KNOTS, VALUES, bc_type="natural"),
    "periodic": CubicSpline(KNOTS, np.append(VALUES[:-1], VALUES[0]), bc_type="periodic"),
    "pchip": interpolate.PchipInterpolator(KNOTS, VALUES),
    "quintic": interpolate.make_interp_spline(KNOTS, VALUES, 5),
    "smoothed": interpolate.UnivariateSpline(KNOTS, VALUES, s=0.01, ext="zeros"),
    "columns": lambda x: COLUMNS(x)[0] * COLUMNS([x, 1.5])[1, 0],
    "repeated knots": lambda x: np.interp(x, [0, 0, 1, 1, 2, 2], [5, 0, 1, 3, 1, 0]),
    "short ramp": lambda x: np.interp(x, [1, 1 + 2**-30], [0, 1]),
    "left and right": lambda x: np.interp(x, KNOTS, VALUES, left=-1, right=x),
    "two alike": lambda x: np.interp(x, [0, 1], [0, -1]) - np.interp(x, [0, 1], [0, -2]),
    "period": lambda x: np.interp(x, [0.25, 0.5, 1], [0, 1, 0.3], period=1.25),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_trace_has_the_interpolants_values_everywhere(name):
    f = FUNCTIONS[name]
    traced = TracedProblem(UserFunction("fun", lambda t, y: f(y[0]), ()), [], (0, 1), np.ones(1))
    for x in (*np.arange(-4, 7, 0.125), 1e4):
        ours = traced.problem.dynamics.force(0.0, np.array([x]))
        np.testing.assert_allclose(ours, [f(x)], rtol=1e-10, atol=1e-12, err_msg=f"at {x}")


@pytest.mark.parametrize("name", ["next, (1, 2)", "spline", "periodic", "repeated knots"])
@pytest.mark.parametrize("span", [(0, 4), (3, -1)])
def test_a_run_starts_on_a_knot_and_goes_past_the_last(name, span):
    f = FUNCTIONS[name]
    result = solve_ivp(lambda t, y: f(t), span, [0])
    assert result.success
    area = integrate.quad(f, *span, points=KNOTS)[0]
    assert result.y[0, -1] == pytest.approx(area, abs=1e-8)


def test_a_run_ends_where_the_interpolant_would_raise():
    f = interp1d(KNOTS, VALUES)
    result = solve_ivp(lambda t, y: f(t), (0, 4), [0])
    assert not result.success and "fill_value" in result.message
    assert result.t[-1] == pytest.approx(3)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda x: np.interp(x, KNOTS[::-1], VALUES), r"line \d+.*knots must increase"),
        (interp1d(KNOTS, np.where(KNOTS == 2, np.nan, VALUES)), r"line \d+.*aren't finite"),
        (CubicSpline(KNOTS + 1, VALUES, extrapolate=False), "NaN at t = 0.*extrapolate=True"),
    ],
)
def test_an_interpolant_with_no_meaning_is_refused(f, words):
    with pytest.raises(InputError, match=words):
        solve_ivp(lambda t, y: f(t), (0, 1), [0])


def test_path_that_turns_on_a_knot_of_a_spline_converges():
    potential = interpolate.CubicSpline(np.arange(11), np.sin(np.arange(11)))
    result = solve_ivp(lambda t, y: [y[1], -potential(y[0], 1)], (0, 20), [4, 0])
    assert result.success, result.message
    np.testing.assert_allclose(result.y[1] ** 2 / 2 + potential(result.y[0]), np.sin(4), rtol=1e-8)
