import numpy as np
import pytest
from scipy.integrate import solve_bvp

import neural_ivp

HARMONIC = "q'^2/2 - q^2/2"


def between(lagrangian, initial, final, duration):
    return {"lagrangian": lagrangian, "initial": initial, "final": final, "time": [0, duration]}


@pytest.mark.parametrize(("duration", "morse_index"), [(2, 0), (4, 1), (7, 2), (50, 15)])
def test_harmonic_path_and_its_count_of_conjugate_points(duration, morse_index):
    solution = neural_ivp.solve(between(HARMONIC, {"q": 0}, {"q": 1}, duration), reference="none")
    t = np.linspace(0, duration, 300)
    assert (solution.status, solution.tolerance) == ("converged", 1e-5)
    assert solution.morse_index == morse_index
    np.testing.assert_allclose(solution(t)[:, 0], np.sin(t) / np.sin(duration), atol=1e-7)
    assert solution.velocity([0]).item() == pytest.approx(1 / np.sin(duration), rel=1e-6)


def pendulum(t, y):
    return np.array([y[1], -np.sin(y[0])])


def henon(t, u):
    x, y, vx, vy = u
    return np.array([vx, vy, -x - 2 * x * y, -y - x * x + y * y])


HENON = "(x'^2 + y'^2)/2 - (x^2 + y^2)/2 - x^2*y + y^3/3"


@pytest.mark.parametrize(
    ("lagrangian", "rate", "initial", "final", "duration"),
    [
        ("q'^2/2 + cos(q)", pendulum, {"q": 0}, {"q": 1}, 2),
        ("q'^2/2 + cos(q)", pendulum, {"q": 0}, {"q": 0.3}, 4.5),
        ("q'^2/2 + cos(q)", pendulum, {"q": 0}, {"q": 6}, 5),
        (HENON, henon, {"x": 0, "y": 0.1}, {"x": 0.3, "y": -0.1}, 2),
        (HENON, henon, {"x": 0, "y": 0.1}, {"x": 0.3, "y": -0.1}, 5),
    ],
)
def test_nonlinear_path_matches_solve_bvp(lagrangian, rate, initial, final, duration):
    solution = neural_ivp.solve(between(lagrangian, initial, final, duration))
    start, end, count = list(initial.values()), list(final.values()), len(final)
    t = np.linspace(0, duration, 200)
    line = np.linspace(start, end, len(t)).T

    def misses(a, b):
        return np.concatenate((a[:count] - start, b[:count] - end))

    true = solve_bvp(rate, misses, t, np.vstack((line, 0 * line)), tol=1e-9, max_nodes=10**5)
    assert true.success and solution.status == "converged"
    np.testing.assert_allclose(solution(t).T, true.sol(t)[:count], atol=1e-7)


@pytest.mark.parametrize(("end", "words"), [(1, "no path joins them"), (0, "one of many")])
def test_conjugate_endpoints_are_reported(end, words):
    solution = neural_ivp.solve(between(HARMONIC, {"q": 0}, {"q": end}, "pi"), reference="none")
    assert solution.status == "not_converged"
    assert words in solution.message
    assert solution.morse_index is None


def test_estimate_follows_the_true_error_of_a_poor_path():
    problem = between(HARMONIC, {"q": 0}, {"q": 1}, 7)
    solution = neural_ivp.solve(problem, width=10, tolerance=1e-12, reference="none")
    t = np.linspace(0, 7, 2000)
    true = np.abs(solution(t)[:, 0].numpy() * np.sin(7) - np.sin(t)).max()
    assert solution.status == "not_converged"
    assert solution.error_estimate == pytest.approx(true, rel=0.3)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"initial": {"q": 0, "q'": 1}}, {}, "Remove q'"),
        ({"final": {"p": 1}}, {}, "p is not a coordinate"),
        ({"lagrangian": None, "equations": ["q'' = -q"]}, {}, "Give a lagrangian"),
        ({"initial_time": 1}, {}, "initial_time"),
        ({}, {"optimiser": "adam"}, "saddle"),
        ({}, {"reference": "rk4"}, "solve_bvp"),
        ({}, {"cost": {"beta": 2}}, "cost"),
    ],
)
def test_bad_input_is_refused(change, options, words):
    with pytest.raises(neural_ivp.InputError, match=words):
        neural_ivp.solve(between(HARMONIC, {"q": 0}, {"q": 1}, 2) | change, **options)
