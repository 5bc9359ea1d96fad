import pickle

import numpy as np
import pytest
from scipy import integrate

from neural_ivp import InputError, load, solve_ivp

TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13}


def event(function, **attributes):
    def wrapper(*args):
        return function(*args)

    vars(wrapper).update(attributes)
    return wrapper


def oscillator(t, y):
    return [y[1], -y[0]]


def falling(t, y):
    return [y[1], -0.5]


def prey(t, z, a, b):
    x, y = z
    return [a * x - b * x * y, x * y - 3 * y]


def robertson(t, y):
    fast, slow = 3e7 * y[1] ** 2, 1e4 * y[1] * y[2] - 0.04 * y[0]
    return [slow, -slow - fast, fast]


HEIGHT, SPEED = (lambda t, y: y[0]), (lambda t, y: y[1])
CASES = {
    "decay": (lambda t, y: -y / 2, (0, 10), [2, 4, 8], {}),
    "args": (prey, (0, 15), [10, 5], {"args": (1.5, 1), "events": lambda t, z, a, b: z[0] - 3 * b}),
    "complex": (lambda t, y: [[0, 1j], [1j, -0.2]] @ y, (0, 9), np.array([1, 2j]), {}),
    "backwards": (oscillator, (5, -4), [1, 0], {"events": event(HEIGHT, direction=1)}),
    "vectorized": (lambda t, y: np.vstack((y[1, :], -y[0, :])), (0, 3), [1, 0], {"vectorized": 1}),
    "cannon": (
        falling,
        (0, 100),
        [0, 10],
        {"events": (event(HEIGHT, terminal=True, direction=-1), SPEED, lambda t, y: y[0] - 999)},
    ),
    "third zero": (oscillator, (0, np.inf), [1, 0], {"events": event(HEIGHT, terminal=3)}),
    "second rise": (
        oscillator,
        (0, 30),
        [1, 0],
        {"events": [event(HEIGHT, terminal=2, direction=1), event(SPEED, direction=1)]},
    ),
    "zero at the start": (oscillator, (0, 30), [0, 1], {"events": event(HEIGHT, terminal=3)}),
    "stop at the start": (falling, (0, 100), [0, 10], {"events": event(HEIGHT, terminal=True)}),
    "zero at the end": (falling, (0, 2), [0, 10], {"events": lambda t, y: t - 2}),
    "no zero": (falling, (0, 2), [0, 10], {"events": lambda t, y: 1.0}),
    "no interval": (falling, (1, 1), [0, 10], {}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_result_is_scipys(name):
    *problem, options = CASES[name]
    ours = solve_ivp(*problem, dense_output=True, **options)
    theirs = integrate.solve_ivp(*problem, dense_output=True, **options, **TIGHT)
    assert ours.keys() >= theirs.keys()
    assert (ours.success, ours.status) == (theirs.success, theirs.status)
    assert ours.t[[0, -1]] == pytest.approx(theirs.t[[0, -1]], abs=1e-8)
    np.testing.assert_array_equal(ours.y[:, 0], problem[2])
    np.testing.assert_allclose(ours.y, theirs.sol(ours.t), atol=1e-7, strict=True)
    np.testing.assert_allclose(ours.sol(ours.t[1]), theirs.sol(ours.t[1]), atol=1e-7, strict=True)
    assert (ours.t_events is None) == (theirs.t_events is None)
    for key in ("t_events", "y_events"):
        for found, expected in zip(ours[key] or (), theirs[key] or (), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-7, strict=True)


def test_a_stiff_problem_needs_no_method_and_ignores_one():
    times = np.geomspace(1e-4, 1e4, 9)
    ours = solve_ivp(robertson, (0, 1e4), [1, 0, 0], "RK45", times, jac=None, first_step=1)
    theirs = integrate.solve_ivp(
        robertson, (0, 1e4), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-16
    )
    assert ours.success and ours.sol is None
    np.testing.assert_array_equal(ours.t, times)
    np.testing.assert_allclose(ours.y, theirs.y, rtol=1e-5, atol=1e-12)


def test_t_eval_ends_where_an_event_stops_the_run():
    stop = event(HEIGHT, terminal=True)
    result = solve_ivp(oscillator, (0, -9), [1, 0], t_eval=[0, -1, -1.5, -2], events=stop)
    assert result.t.tolist() == [0, -1, -1.5]
    np.testing.assert_allclose(result.y[0], np.cos(result.t), atol=1e-8)


def test_rtol_bounds_the_global_error_and_max_step_the_gaps():
    result = solve_ivp(oscillator, (0, 50), [1, 0], rtol=1e-11, max_step=0.01)
    assert result.success and result.error_estimate <= 1e-11
    assert np.abs(result.y[0] - np.cos(result.t)).max() <= 1e-11
    assert 0 < np.diff(result.t).min() <= np.diff(result.t).max() <= 0.01


def test_an_rtol_past_float64_is_relaxed_with_a_warning():
    with pytest.warns(UserWarning, match="within 1e-10"):
        result = solve_ivp(lambda t, y: y - 1, (0, 8), [1 + 1e-3], rtol=3e-14)
    assert result.success and result.solution.tolerance == 1e-10


def test_a_blow_up_is_no_success():
    result = solve_ivp(lambda t, y: y**2, (0, 2), [1])
    assert (result.success, result.status, result.cause) == (False, -1, "blow_up")
    assert 0.99 < result.valid_until <= result.t[-1] <= 1


def test_a_large_system_stays_within_the_readers_limits():
    n = 1000
    mode = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    result = solve_ivp(lambda t, u: np.diff(np.pad(u, 1), 2) - u.mean() * 0, (0, 2), mode)
    rate = 4 * np.sin(np.pi / (2 * n + 2)) ** 2
    np.testing.assert_allclose(result.y, np.outer(mode, np.exp(-rate * result.t)), atol=1e-8)


@pytest.mark.parametrize(("end", "start"), [(2, 1), (2, 1j), (0, 1)])
def test_a_result_pickles_with_its_dense_output(end, start):
    result = solve_ivp(lambda t, y: -y, (0, end), [start], dense_output=True)
    again = pickle.loads(pickle.dumps(result))
    np.testing.assert_allclose(again.sol(end / 2), [start * np.exp(-end / 2)], atol=1e-8)


def test_each_of_many_pulses_is_delivered():
    def infusion(t, y):
        return sum(1 for day in range(30) if day <= t < day + 0.01)

    assert solve_ivp(infusion, (0, 30), [0]).y[0, -1] == pytest.approx(0.3, abs=1e-9)


def test_the_solution_is_stored_without_the_function(tmp_path):
    result = solve_ivp(lambda t, y: np.interp(t, [0, 1], [0, 2]), (0, 3), [0])
    result.solution.save(tmp_path / "ramp.pt")
    np.testing.assert_allclose(load(tmp_path / "ramp.pt").sample([1, 3])["y[0]"], [1, 5])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fun": "henon"}, "expected a function"),
        ({"t_span": [0, 1, 2]}, "two times"),
        ({"y0": 1}, "1-dimensional"),
        ({"y0": [1, np.nan]}, "NaN"),
        ({"t_eval": [0, 2]}, "not within t_span"),
        ({"t_eval": [1, 0]}, "not sorted"),
        ({"args": 2}, r"args=\(2,\)"),
        ({"method": "RK54"}, "Did you mean RK45"),
        ({"rtol": -1}, "positive"),
        ({"max_step": 0}, "positive"),
        ({"tolerence": 1e-6}, "Did you mean tolerance"),
        ({"events": event(HEIGHT, terminal=1.5)}, "positive integer"),
        ({"events": lambda t, y: y}, "one real number"),
    ],
)
def test_a_bad_argument_is_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        solve_ivp(**{"fun": oscillator, "t_span": (0, 1), "y0": [1, 0]} | changes)


@pytest.mark.parametrize(
    "level",
    [lambda t, y: np.where(y[0] > 2, 1.0, -1.0), lambda t, y: np.maximum(2 - y[0], 0.0)],
    ids=["jumps across zero", "comes to rest at zero"],
)
def test_event_need_not_pass_smoothly_through_zero(level):
    level.terminal = True
    result = solve_ivp(lambda t, y: [1.0], (0, 5), [0.0], events=level)
    assert result.status == 1
    np.testing.assert_allclose(result.t_events[0], [2], rtol=1e-10)
