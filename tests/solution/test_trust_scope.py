"""The estimate through events, on large systems and for many members; Lyapunov exponents."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import neural_ivp
from neural_ivp.analysis import integration
from neural_ivp.analysis.comparison import compare
from neural_ivp.analysis.estimate import estimate_error, estimate_many
from neural_ivp.analysis.lyapunov import largest_exponents, spectrum
from neural_ivp.api import prepare
from neural_ivp.solvers.windows import passes
from neural_ivp.solvers.windows.basis import basis_for
from neural_ivp.solvers.windows.march import March

LANGUAGE = Path(__file__).parents[1] / "cases" / "language"
BALL = {
    "equations": ["y'' = -g"],
    "parameters": {"g": 10, "k": 0.8},
    "initial": {"y": 5, "y'": 0},
    "time": [0, 4.5],
    "events": {"bounce": {"when": "y < 0", "set": {"y'": "-k*y'"}}},
}


def solved(problem, **options):
    solution = neural_ivp.solve(problem, **{"reference": "none", **options})
    return solution._problem, solution._trajectory


def marched(problem, values):
    problem, settings = prepare(problem, {})
    march = March(problem, basis_for(settings), passes.strictness(settings, 0), members=values)
    while march.active:
        march.advance()
    return problem, *problem.members(values), march.bundle()


@pytest.mark.parametrize(
    "name", ["bouncing_ball", "dry_friction", "polytrope", "repeated_bolus", "thermostat"]
)
def test_reference_finds_the_same_events_by_itself(name):
    solution = neural_ivp.solve(LANGUAGE / f"{name}.yaml")
    assert solution.status == "converged"
    assert solution.reference_error < 1e-10
    assert solution.stopped_by == ("stop" if name == "polytrope" else None)


def test_error_is_carried_through_bounces_with_their_times_aligned():
    # The networks of one ball are judged as the solution for a slightly higher one.
    problem, trajectory = solved(BALL)
    higher = problem.with_values({"y": 5 + 1e-6})
    t = np.linspace(0, 4.5, 4000)
    difference = solved(BALL | {"initial": {"y": 5 + 1e-6, "y'": 0}})[1].positions(t)
    true = np.abs(difference - trajectory.positions(t)).max() / 5
    estimate = estimate_error(higher, trajectory, 1e-5)
    assert estimate.error == pytest.approx(true, rel=0.02)
    assert compare(higher, trajectory, estimate, "auto", 1e-5).error == pytest.approx(
        true, rel=0.02
    )


def test_a_jump_at_the_wrong_time_is_a_miss_though_the_path_is_right():
    slow = {
        "equations": ["x' = 1e-4", "n' = 0"],
        "initial": {"x": 1, "n": 1},
        "time": [0, 2],
        "events": {"count": {"when": "x > 1.0001", "set": {"n": 2}}},
    }
    problem, trajectory = solved(slow)
    early = problem.with_values({"x": 1 + 1e-10})  # it gets there 1e-6 sooner
    estimate = estimate_error(early, trajectory, 1e-8)
    assert estimate.error == pytest.approx(1e-6 / 2, rel=0.01)
    assert estimate.late and 0.9 < estimate.valid[1] < 1
    assert not compare(early, trajectory, estimate, "auto", 1e-8).passed


def test_an_event_that_the_solver_missed_is_found_by_both_judges():
    swing = {"equations": ["x'' = -x"], "initial": {"x": 0, "x'": 1}, "time": [0, 4]}
    wall = {"wall": {"when": "x > top", "set": {"x'": "-x'"}}}
    problem, trajectory = solved(swing | {"parameters": {"top": 2}, "events": wall})
    for top, reference_sees in ((0.99, True), (1 - 1e-7, False)):
        lower = problem.with_values({"top": top})
        estimate = estimate_error(lower, trajectory, 1e-8)
        assert estimate.valid[1] < np.pi / 2
        if reference_sees:
            assert not compare(lower, trajectory, estimate, "auto", 1e-8).passed


def test_a_reference_that_runs_out_is_reported(monkeypatch):
    monkeypatch.setattr(integration, "_EVALUATIONS", 50)
    monkeypatch.setattr(integration, "_EVALUATIONS_PER_WINDOW", 0)
    solution = neural_ivp.solve("harmonic")
    assert solution.cause == "reference"
    assert "budget" in solution.message and "reference=none" in solution.message


@pytest.mark.parametrize(("order", "coupling"), [(1, 2.0), (1, 4e3), (2, 2.0)])
def test_estimate_of_a_large_system_matches_the_matrix_exponential(order, coupling):
    size, primes = 120, "'" * order
    problem, trajectory = solved(
        {
            "equations": [f"u{primes} = c*(w[2:] - 2*u + w[:-2])"],
            "let": {"w": "[0, *u, 0]"},
            "parameters": {"c": coupling, "x": f"linspace(0, 1, {size + 2})[1:-1]"},
            "initial": {"u": "sin(pi*x)"} | ({"u'": f"zeros({size})"} if order == 2 else {}),
            "time": [0, 2],
        }
    )
    other = problem.with_values({"c": coupling * 1.0001})
    matrix = 1.0001 * coupling * (np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size))
    if order == 2:
        matrix = np.block([[0 * matrix, np.eye(size)], [matrix, 0 * matrix]])
    step, states = expm(matrix * 0.02), [np.array(problem.initial)]
    for _ in range(100):
        states.append(step @ states[-1])
    true = np.transpose(states)[:size]
    errors = np.abs(trajectory.positions(np.linspace(0, 2, 101)) - true).max(axis=1)
    expected = (errors / np.abs(true).max(axis=1)).max()
    estimate = estimate_error(other, trajectory, 1e-3)
    assert estimate.error == pytest.approx(expected, rel=0.02)
    comparison = compare(other, trajectory, estimate, "auto", 1e-3)
    assert comparison.error == pytest.approx(expected, rel=0.05)


def test_each_member_is_judged_as_it_would_be_alone():
    problem = {
        "equations": ["y' = a*(y - sin(t)) + cos(t)"],
        "parameters": {"a": 0},
        "initial": {"y": 0},
        "time": [-1, 4],
        "initial_time": 0,
    }
    rates = np.array([1.0, 12.0, -3.0, 0.0, -30.0])
    problem, dynamics, initial, bundle = marched(problem, {"a": rates})
    many = estimate_many(problem, dynamics, initial, bundle, 1e-8)
    assert list(many.bound <= 1e-8) == [True, False, True, True, False]
    for member, rate in enumerate(rates):
        alone = estimate_error(problem.with_values({"a": rate}), bundle[member], 1e-8)
        np.testing.assert_allclose(many.valid[member], alone.valid, atol=0.15)
        t = np.linspace(*many.valid[member], 200)
        assert np.abs(bundle[member].positions(t) - np.sin(t)).max() < 1e-8
    assert (
        estimate_many(problem, dynamics, initial, bundle, 1e-8, local=True).bound[[0, 2, 3]] < 1e-8
    ).all()
    exponents = largest_exponents(problem, dynamics, initial, bundle)
    np.testing.assert_allclose(exponents[:4], rates[:4], atol=1e-6)


def test_members_go_through_their_own_bounces():
    values = {"k": np.array([0.8, 0.9, 1.0])}
    problem, dynamics, initial, bundle = marched(BALL, values)
    assert (estimate_many(problem, dynamics, initial, bundle, 1e-8).bound < 1e-10).all()
    wrong = problem.members({"k": values["k"] + [0, 1e-6, 0]})
    assert list(estimate_many(problem, *wrong, bundle, 1e-8).bound > 1e-6) == [False, True, False]


def test_local_verdict_passes_chaos_and_keeps_valid_until():
    options = {"system": {"time": [0, 45]}}
    local = neural_ivp.solve("lorenz", verdict="local", **options)
    assert local.status == "converged" and "verdict=local" in local.message
    assert 10 < local.valid_until < 30
    problem, trajectory = local._problem, local._trajectory
    layers = trajectory.layers.copy()
    layers[-3, 0, -1] += 1e-4  # one window, long after the last digit is lost
    spoiled = estimate_error(problem, replace(trajectory, layers=layers), 1e-8, local=True)
    assert 1e-6 < spoiled.bound < 1e-3


def test_lyapunov_exponents_sum_to_the_divergence():
    exponents = spectrum(*solved("lorenz", system={"time": [0, 60]}, verdict="local"))
    assert exponents.sum() == pytest.approx(-(10 + 1 + 8 / 3), abs=1e-6)
    np.testing.assert_allclose(exponents, [0.906, 0, -14.572], atol=0.25)


@pytest.mark.parametrize(
    ("equations", "x", "y"),
    [
        (["x' = x - y - x*(x^2 + y^2)", "y' = x + y - y*(x^2 + y^2)"], 1, 0),
        (["x' = x - y - x*(x^2 + y^2)", "y' = x + y - y*(x^2 + y^2)"], 0, 1),
        (["x' = y - x", "y' = x - y"], 1, 0),
        (["x' = -y - x", "y' = -x - y"], 1, 0),
    ],
)
def test_a_stable_axis_or_diagonal_does_not_hide_the_largest_exponent(equations, x, y):
    problem = {"equations": equations, "initial": {"x": x, "y": y}, "time": [0, 50]}
    exponents = spectrum(*solved(problem))
    np.testing.assert_allclose(exponents, [0, -2], atol=0.03)
    many = neural_ivp.solve_many(problem, {"x": [x]}, reference="none")
    np.testing.assert_allclose(many.lyapunov(), exponents[:1], atol=1e-6)


def test_lyapunov_exponents_go_through_bounces():
    # Each bounce contracts areas of the phase plane by k², and free fall keeps them.
    problem, trajectory = solved(BALL)
    expected = 2 * len(trajectory.marks) * np.log(0.8) / 4.5
    assert spectrum(problem, trajectory).sum() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("equations", "initial", "expected"),
    [
        (["x' = -3*x", "z = x^2"], {"x": 1, "z": 0}, [-3]),
        (["x' = -z^3", "z^3 = 3*x"], {"x": 1, "z": 1}, [-3]),
        (["x' = z - x", "y' = -z - 3*y", "x = y"], {"x": 1, "y": 1, "z": 0}, [-2]),
        (["x' = z", "x = sin(t)"], {"x": 0, "z": 0}, []),
    ],
)
def test_algebraic_equations_add_no_lyapunov_exponent(equations, initial, expected):
    problem = {"equations": equations, "initial": initial, "time": [0, 4]}
    np.testing.assert_allclose(spectrum(*solved(problem)), expected, atol=1e-8)


def test_lyapunov_exponents_of_a_damped_rod_are_those_of_its_angle():
    rod = {
        "lagrangian": "(x'^2 + y'^2)/2 - 2*y",
        "forces": {"x": "-c*x'", "y": "-c*y'"},
        "constraints": {"T": "x^2 + y^2 = 1"},
        "parameters": {"c": 3},
        "initial": {"x": 0.6, "y": -0.8, "x'": 0, "y'": 0},
        "time": [0, 60],
    }
    exponents = spectrum(*solved(rod))
    np.testing.assert_allclose(exponents, [-1, -2], atol=0.05)  # the roots of s² + 3s + 2
    assert exponents.sum() == pytest.approx(-3, abs=1e-8)
    many = neural_ivp.solve_many(rod, {"c": [3, 4.5]}, reference="none")
    np.testing.assert_allclose(many.lyapunov(), [-1, -0.5], atol=0.05)


def test_a_counter_of_events_has_no_lyapunov_exponent():
    def passes(t, y):
        return np.sin(t + 1)

    passes.terminal = 3
    result = neural_ivp.solve_ivp(lambda t, y: -y, (0, 20), [1.0], events=passes)
    np.testing.assert_allclose(result.solution.lyapunov(), [-1], atol=1e-8)
