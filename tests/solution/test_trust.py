"""`converged` is never false, the estimate follows the true error, and a miss has its cause."""

from decimal import Decimal, localcontext
from functools import cache, partial
from operator import mul

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import j1, sici, spherical_jn
from scipy.stats import poisson

import neural_ivp
from neural_ivp.analysis.accuracy import relative_error, valid_times
from neural_ivp.analysis.survey import Survey


def solve(equations, initial, time, **options):
    problem = {"equations": equations, "initial": initial, "time": time}
    return neural_ivp.solve(problem, **{"reference": "none", **options})


def error(found, true):
    return (np.abs(found.numpy() - true).max(axis=0) / np.abs(true).max(axis=0)).max()


@pytest.mark.parametrize("seed", range(30))
def test_random_linear_system_against_the_matrix_exponential(seed):
    generator = np.random.default_rng(seed)
    size = generator.integers(1, 5)
    rate, units = 10 ** generator.uniform(-8, 8), 10 ** generator.uniform(-8, 8, size)
    matrix, start = generator.normal(size=(size, size)), generator.normal(size=size)
    duration = generator.uniform(1, 12)
    scaled = rate * matrix * units[:, None] / units
    equations = [
        f"y{i}' = " + " + ".join(f"({a:.17e})*y{j}" for j, a in enumerate(row))
        for i, row in enumerate(scaled)
    ]
    # Narrow networks and odd tolerances put errors on both sides of the verdict.
    width, tolerance = generator.choice([14, 20, 26, 64]), 10 ** generator.uniform(-10, -4)
    initial = {f"y{i}": value for i, value in enumerate(start * units)}
    solution = solve(
        equations, initial, [0, duration / rate], width=width, tolerance=tolerance, seed=seed
    )
    t = np.linspace(*solution.time, 1000)
    true = expm(matrix * (rate * t)[:, None, None]) @ start * units
    actual = error(solution(t), true)
    if solution.status == "converged":
        assert actual <= tolerance
    else:
        assert width < 64 and (actual > tolerance / 30 or solution.time[1] < duration / rate)
    if actual > 1e-10:
        assert actual / 3 < solution.error_estimate < 3 * actual


@pytest.mark.parametrize(
    "options",
    [
        {"optimiser": "adam", "epochs": 30},
        {"optimiser": "adam", "epochs": 400, "width": 16, "N_T": 32},
        {"optimiser": "lbfgs", "epochs": 60, "width": 16, "N_T": 32},
        {"optimiser": "levenberg_marquardt", "epochs": 40, "width": 12, "N_T": 32},
        {"optimiser": "levenberg_marquardt", "epochs": 40, "width": 12, "N_T": 3},
        {"width": 16},
    ],
    ids=str,
)
def test_estimate_follows_the_true_error_for_every_kind_of_optimiser(options):
    solution = solve(["q'' = -sin(q)"], {"q": 2, "q'": 0}, [0, 5], **options)
    t = np.linspace(0, 5, 500)
    swing = solve_ivp(
        lambda t, y: [y[1], -np.sin(y[0])], (0, 5), [2, 0], "DOP853", t, rtol=1e-12, atol=1e-12
    )
    actual = error(solution(t), swing.y[:1].T)
    assert actual / 4 < solution.error_estimate < 4 * actual
    assert solution.status != "converged" or actual <= solution.tolerance


def test_relu_with_no_residual_but_kinks_is_not_converged():
    options = {"activation": "relu", "optimiser": "adam", "epochs": 200, "width": 16}
    solution = solve(["q'' = 0"], {"q": 2, "q'": 0.5}, [0, 4], init="paper", **options)
    t = np.linspace(0, 4, 500)
    actual = error(solution(t), 2 + 0.5 * t[:, None])
    assert solution._result.cost < 0.01 and actual > 0.02
    assert solution.status == "not_converged"
    assert solution.error_estimate == pytest.approx(actual, rel=0.2)


def test_a_pulse_between_the_grids_points_is_not_missed():
    options = {"optimiser": "levenberg_marquardt", "epochs": 30, "width": 8, "N_T": 16}
    for pulse in ("500*exp(-(t - 3.21)^2/1e-6)", "where(3.21 < t < 3.2101, 1e4, 0)"):
        scales = {"scales": {"tau": 10, "lambda": 1}}
        solution = solve([f"y' = {pulse}"], {"y": 1}, [0, 10], system=scales, **options)
        assert solution.status == "not_converged"
        assert solution.valid_until == pytest.approx(3.21, abs=0.01)


def test_blow_up_is_trusted_until_just_before_it():
    solution = solve(["y' = y^2"], {"y": 1}, [0, 2])
    assert solution.status == "not_converged"
    assert "blows up near t = 1" in solution.message
    assert 0.999 < solution.valid_until < 1
    t = np.linspace(0, solution.valid_until, 100)
    assert error(solution(t), 1 / (1 - t[:, None])) < 1e-8


@cache
def lorenz_to_30_digits(points):
    """By Taylor series in Python's decimals, at times n/64."""
    states = [(Decimal(-8), Decimal(8), Decimal(27))]
    with localcontext(prec=34):
        while len(states) < points:
            x, y, z = ([value] for value in states[-1])
            for n in range(1, 25):
                xz, xy = (sum(map(mul, x, reversed(other))) for other in (z, y))
                rates = 10 * (y[-1] - x[-1]), 28 * x[-1] - xz - y[-1], xy - z[-1] * 5 / 2
                for series, rate in zip((x, y, z), rates, strict=True):
                    series.append(rate / (64 * n))
            states.append((sum(x), sum(y), sum(z)))
    return np.array(states, dtype=float)


def test_chaos_is_trusted_until_float64_runs_out():
    solution = neural_ivp.solve("lorenz", system={"time": [0, 32]})
    assert solution.status == "not_converged"
    assert "float64" in solution.message and "itself exhausted" in solution.message
    assert 12 < solution.valid_until < 30


@pytest.mark.parametrize("seed", range(2))
def test_valid_until_in_chaos_is_true_and_not_timid(seed):
    equations = ["x' = 10*(y - x)", "y' = x*(28 - z) - y", "z' = x*y - 2.5*z"]
    solution = solve(equations, {"x": -8, "y": 8, "z": 27}, [0, 18], seed=seed)
    t = np.arange(18 * 64 + 1) / 64
    true, trusted = lorenz_to_30_digits(len(t)), t <= solution.valid_until
    assert solution.status == "not_converged"
    assert 1e-11 < error(solution(t[trusted]), true[trusted]) < 1e-8


@pytest.mark.parametrize(
    ("equation", "initial", "words", "until"),
    [
        ("y' = sqrt(1 - t)", {"y": 0}, "force is undefined near t = 1", 1),
        ("x' = -1 - 1e-9*x^1.5", {"x": 2}, "force is undefined near t = 2", 2),
        ("y' = 100*y", {"y": 1}, "outgrows float64", 6.5),
    ],
)
def test_a_stop_names_its_cause_and_keeps_what_was_solved(equation, initial, words, until):
    solution = solve([equation], initial, [0, 10])
    assert solution.status == "not_converged"
    assert words in solution.message
    assert solution.valid_until == pytest.approx(until, rel=0.02)


def test_a_smooth_path_that_is_violently_unstable_is_not_trusted():
    solution = solve(["y' = 50*(y - sin(t)) + cos(t)"], {"y": 1e-13}, [0, 1])
    assert solution.status == "not_converged"
    t = np.linspace(0, solution.valid_until, 50)[:, None]
    assert error(solution(t), np.sin(t) + 1e-13 * np.exp(50 * t)) < 1e-8


def test_a_cost_that_turns_nan_ends_the_run_and_says_so():
    solution = neural_ivp.solve("henon", optimiser={"name": "sgd", "lr": 100})
    assert solution.status == "not_converged"
    assert "NaN" in solution.message and "optimiser.lr" in solution.message
    assert solution._result.epochs < 100
    assert solution([0, 15]).isfinite().all()


def test_an_untrained_network_is_reported_as_collapsed():
    assert "collapsed" in neural_ivp.solve("henon", optimiser="adam", epochs=50).message


@pytest.mark.parametrize(
    ("equations", "initial", "time"),
    [
        (["y' = -1e6*(y - cos(t))"], {"y": 0}, [0, 10]),
        (["y' = (t - 10)*y"], {"y": 1}, [0, 20]),
        (["x'' = 1e6 - x"], {"x": 1e6 + 1, "x'": 0}, [0, 20]),
        (["x'' + x = -0.1*sign(x')"], {"x": 1.05, "x'": 0}, [0, 12]),
        (["x'' + x = exp(-(t - 50.3)^2/1e-4)"], {"x": 0, "x'": 0}, [0, 100]),
        (["x'' = -1 + where(x < 0, 1000*abs(x)^1.5, 0)"], {"x": 1, "x'": 0}, [0, 3]),
        (
            ["a'' = b - 2*a", "b'' = a - 2*b + c", "c'' = b - 2*c"],
            {"a": 1, "b": 0, "c": -1, "a'": 0, "b'": 0, "c'": 0},
            [0, 20],
        ),
    ],
    ids=["stiff", "deep minimum", "offset", "jump", "pulse", "contact", "symmetric rest"],
)
def test_reference_confirms_what_is_awkward_for_it(equations, initial, time):
    solution = solve(equations, initial, time, reference="auto")
    assert solution.status == "converged"
    assert solution.reference_error < 1e-9


def test_valid_until_is_the_last_time_within_tolerance_not_the_first_miss():
    times = np.arange(6.0)
    errors, sizes = np.array([[0, 1, 1, 1, 1, 90.0]]), np.array([[0, 1, 50, 200, 200, 200.0]])
    assert relative_error(errors, sizes) == 0.45
    assert valid_times(times, 0.0, errors, sizes, 0.01) == (0, 4)
    assert relative_error(errors, 0 * sizes) == 90  # absolute where the truth stays zero


def chain(t):
    return poisson.pmf(np.arange(40), t[:, None])


def versine(t):
    return (sici(t)[0] - t / 2 * np.sinc(t / 2 / np.pi) ** 2)[:, None]


def tank(t):
    return np.maximum(1 - t / 2, 0)[:, None] ** 2


@pytest.mark.parametrize(
    ("equation", "start", "end", "keys", "exact"),
    [
        ("x' = w[:-1] - x", "[1, *zeros(39)]", 30, {"let": {"w": "[0, *x]"}}, chain),
        ("x' = (1 - cos(t))/t^2", 0, 10, {}, versine),
        ("x' = -sqrt(x)", 1, 2, {}, tank),
        ("x' = -sqrt(max(x, 0))", 1, 3, {}, tank),
        ("x' = -sqrt(x)", 1, 3, {"stop": "x <= 0"}, tank),
    ],
    ids=["lattice", "0/0 that cancels", "tank", "tank that stays empty", "tank with a stop"],
)
def test_reference_copes_with_zeros(equation, start, end, keys, exact):
    problem = {"equations": [equation], "initial": {"x": start}, "time": [0, end], **keys}
    solution = neural_ivp.solve(problem)
    assert solution.status == "converged"
    assert solution.reference_error < 1e-11
    t = np.linspace(*solution.time, 200)
    assert error(solution(t), exact(t)) < 1e-10


@pytest.mark.parametrize(
    ("equations", "initial", "exact"),
    [
        (["y'' + y'/t + (1 - 1/t^2)*y = 0"], {"y": 0, "y'": 0.5}, j1),
        (["y' = v", "v' + v/t + (1 - 1/t^2)*y = 0"], {"y": 0, "v": 0.5}, j1),
        (["t^2*y'' + 2*t*y' + (t^2 - 2)*y = 0"], {"y": 0, "y'": 1 / 3}, partial(spherical_jn, 1)),
    ],
)
def test_solution_that_rises_from_a_singular_start(equations, initial, exact):
    solution, t = solve(equations, initial, [0, 10], reference="auto"), np.linspace(0, 10, 200)
    assert solution.status == "converged"
    assert error(solution(t)[:, 0], exact(t)) < 1e-10


def test_a_cell_on_the_node_of_a_mode_counts_as_zero():
    heat = {
        "equations": ["u' = 400*(w[2:] - 2*u + w[:-2])"],
        "let": {"w": "[0, *u, 0]"},
        "initial": {"u": "sin(2*pi*linspace(0, 1, 21)[1:-1])"},
        "time": [0, 0.1],
    }
    solution = neural_ivp.solve(heat)
    assert solution.status == "converged"
    exact = np.sin(np.pi * np.arange(1, 20) / 10) * np.exp(-160 * np.sin(np.pi / 20) ** 2)
    np.testing.assert_allclose(solution([0.1])[0], exact, atol=1e-12)


@pytest.mark.parametrize(
    ("equations", "initial", "end", "words"),
    [
        (["x'' = 1000*(1 - x^2)*x' - x"], {"x": 2, "x'": 0}, 1000, "shift in time"),
        (
            ["a' = b - 2*a", "b' = a - 2*b + c", "c' = b - 2*c"],
            {"a": 1, "b": "sin(pi)", "c": -1},
            1,
            "b stays so small",
        ),
    ],
)
def test_rounding_that_does_not_grow_is_not_chaos(equations, initial, end, words):
    solution = solve(equations, initial, [0, end], tolerance=1e-10)
    assert solution.cause == "rounding"
    assert words in solution.message


def test_a_network_under_a_steady_force_has_not_collapsed():
    solution = solve(["x'' = -1"], {"x": 1, "x'": 0}, [0, 5], optimiser="adam", epochs=3)
    assert solution.cause == "epochs"


def test_the_references_tolerance_follows_a_gradual_decay():
    ends, no = np.arange(1.0, 41), np.zeros(40, bool)
    sizes = np.exp(-ends)[None]
    survey = Survey(no, ends, sizes, 0 * sizes, no, stiff=False, windows=40)
    (_, first), *_, (_, last) = survey.stretches(0.0, 40.0, 1.0)
    assert first[0] > 1e-6
    assert last[0] < sizes[0, -1]
