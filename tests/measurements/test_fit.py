import io
import itertools
import pickle
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import neural_ivp
from neural_ivp import InputError
from neural_ivp.api import prepare
from neural_ivp.pipeline import execute
from neural_ivp.problem import read_problem
from neural_ivp.reporting.folder import write_run

EXAMPLES = Path(__file__).parents[2] / "examples"
CASES = Path(__file__).parents[1] / "cases"
T = np.sort(np.random.default_rng(0).uniform(0, 12, 30))
NOISE = np.random.default_rng(1).standard_normal((2, 30))


def ringing(t, gamma=0.15, omega=2.0):
    w = np.sqrt(omega**2 - gamma**2)
    return np.exp(-gamma * t) * (np.cos(w * t) + gamma / w * np.sin(w * t))


def oscillator(**changes):
    return {
        "equations": ["x'' + 2*gamma*x' + omega^2*x = 0"],
        "parameters": {"gamma": 0.17, "omega": 2.02},
        "initial": {"x": 1, "x'": 0},
        "time": [0, 12],
        "data": {"t": T, "x": ringing(T)},
        "fit": ["gamma", "omega"],
    } | changes


def decay(**changes):
    t = T / 4
    return {
        "equations": ["y' = -k*y"],
        "parameters": {"k": 0.4},
        "initial": {"y": 1},
        "time": [0, 3],
        "data": {"t": t, "y": 2 * np.exp(-1.2 * t) + 0.01 * NOISE[0]},
        "fit": ["k", "y"],
    } | changes


def solve(problem, **options):
    return neural_ivp.solve(problem, reference="none", **options)


@pytest.mark.parametrize("factors", list(itertools.product((1 / 3, 3), repeat=2)))
def test_exact_data_gives_the_constants_from_guesses_off_by_three(factors):
    solution = solve(oscillator(parameters={"gamma": 0.15 * factors[0], "omega": 2 * factors[1]}))
    assert solution.status == "converged"
    assert "Warning" not in solution.message
    assert solution.fitted == pytest.approx({"gamma": 0.15, "omega": 2}, rel=1e-9)
    np.testing.assert_allclose(solution(T)[:, 0], ringing(T), atol=1e-9)


def test_other_starts_find_a_frequency_when_the_data_begins_periods_later():
    t = 6 + T / 2
    solution = solve(
        oscillator(parameters={"gamma": 0.3, "omega": 5}, data={"t": t, "x": ringing(t)})
    )
    assert solution.fitted == pytest.approx({"gamma": 0.15, "omega": 2}, rel=1e-9)


def test_a_constant_of_1e8_is_found_beside_small_ones():
    t = T * 2e-4
    problem = oscillator(
        equations=["x'' + c*x' + k*x = 0"],
        parameters={"c": 0, "k": 3e8},
        initial={"x": 1e-9, "x'": 0},
        time=[0, 2.4e-3],
        data={"t": t, "x": 3e-9 * ringing(t, 750, 1e4)},
        fit=["k", "c", "x"],
    )
    assert solve(problem).fitted == pytest.approx({"k": 1e8, "c": 1500, "x": 3e-9}, rel=1e-9, abs=0)


@pytest.mark.parametrize("stated", [True, False])
def test_noisy_predators_and_prey_agree_with_scipy(stated):
    table = np.genfromtxt(EXAMPLES / "predator_prey.csv", delimiter=",", skip_header=2).T
    t, values, sigmas = table[0], table[1::2], table[2::2] if stated else 1.0

    def residuals(p):
        def rates(t, y):
            return [p[0] * y[0] - p[1] * y[0] * y[1], p[3] * y[0] * y[1] - p[2] * y[1]]

        model = solve_ivp(rates, (0, 30), p[4:], "DOP853", t, rtol=1e-10, atol=1e-10).y
        return ((model - values) / sigmas)[np.isfinite(values)]

    best = least_squares(residuals, [1.1, 0.4, 0.4, 0.1, 10, 5], x_scale="jac", diff_step=1e-6)
    variance = 1 if stated else 2 * best.cost / (len(best.fun) - 6)
    errors = np.sqrt(variance * np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    edits = {} if stated else {"data": {"t": t, "prey": values[0], "predators": values[1]}}
    solution = solve(read_problem(EXAMPLES / "predator_prey.yaml").document | edits)
    assert solution.status == "converged"
    np.testing.assert_allclose(list(solution.fitted.values()), best.x, rtol=1e-4)
    np.testing.assert_allclose(list(solution.standard_errors.values()), errors, rtol=1e-3)


@pytest.mark.parametrize("stated", [True, False])
def test_error_bars_have_the_size_of_the_actual_errors(stated):
    deviations = runpy.run_path(str(EXAMPLES / "coverage.py"))["deviations"]
    found = np.array([deviations(seed, stated) for seed in range(16)])
    # For 16 to 48 independent deviations, each bound is passed by chance under one time in fifty.
    assert 0.6 < np.sqrt(np.mean(found**2)) < 1.45
    assert 0.45 < np.mean(np.abs(found) < 1) < 0.9


def test_velocities_formulas_and_a_switching_time_are_fitted_from_an_interior_start():
    t = np.linspace(0, 4, 17)
    problem = {
        "equations": ["x'' = where(t > on, -a, 0)"],
        "parameters": {"on": 2, "a": 1, "v": 1},
        "initial": {"x": 0, "x'": "2*v"},
        "initial_time": 1,
        "time": [0, 4],
        "data": {"t": t, "x'": 3 - 2 * np.maximum(t - 2.6, 0)},
        "fit": ["on", "a", "v"],
    }
    assert solve(problem).fitted == pytest.approx({"on": 2.6, "a": 2, "v": 1.5}, rel=1e-9)


def test_a_complex_constant_is_fitted_by_its_parts():
    z = np.exp((-0.1 + 0.9j) * T)
    problem = {
        "equations": ["z' = p*z"],
        "parameters": {"p": -0.2 + 0.5j},
        "initial": {"z": 1},
        "time": [0, 12],
        "data": {"t": T, "z_re": z.real, "z_im": z.imag},
        "fit": ["p"],
    }
    assert solve(problem).fitted == pytest.approx({"p_re": -0.1, "p_im": 0.9}, rel=1e-9)


def test_constants_that_only_act_together_have_no_standard_error():
    solution = solve(
        decay(
            equations=["y' = -k*y/m"],
            parameters={"k": 1, "m": 2, "idle": 1},
            fit=["k", "m", "idle", "y"],
        )
    )
    alone = solve(decay())
    assert "the data can't determine k, m, idle" in solution.message
    assert solution.standard_errors == {
        "k": None,
        "m": None,
        "idle": None,
        "y": pytest.approx(alone.standard_errors["y"], rel=1e-3),
    }
    assert solution.fitted["k"] / solution.fitted["m"] == pytest.approx(alone.fitted["k"], rel=1e-5)
    assert "Warning" not in alone.message


def test_a_constant_that_the_noise_hides_is_warned_of():
    solution = solve(
        decay(
            equations=["y' = -k*y + 1e-5*b*sin(5*t)"],
            parameters={"k": 1, "b": 1},
            fit=["k", "y", "b"],
        )
    )
    assert "the data can't determine b" in solution.message
    assert solution.fitted["k"] == pytest.approx(1.2, rel=0.02)


@pytest.mark.parametrize(("sigma", "warned"), [(0.01, False), (0.002, True)])
def test_a_fit_far_worse_than_its_uncertainties_is_warned_of(sigma, warned):
    solution = solve(decay(data=decay()["data"] | {"sigma": np.full(30, sigma)}))
    assert ("far worse than the stated uncertainties" in solution.message) == warned


def test_a_wrong_model_shows_as_a_pattern_in_the_residuals():
    solution = solve(decay(data={"t": T / 4, "y": 2 / (1 + T / 2)}))
    assert "residuals follow a pattern" in solution.message


def test_columns_that_scatter_unequally_get_their_own_variances():
    problem = {
        "equations": ["x' = a", "y' = b"],
        "parameters": {"a": 1.1, "b": 0.9},
        "initial": {"x": 0, "y": 0},
        "time": [0, 12],
        "data": {"t": T, "x": T + 0.5 * NOISE[0], "y": T + 0.01 * NOISE[1]},
        "fit": ["a", "b"],
    }
    solution = solve(problem)
    for name, column in (("a", "x"), ("b", "y")):
        squares = np.linalg.lstsq(T[:, None], problem["data"][column])[1][0]
        assert solution.standard_errors[name] == pytest.approx(np.sqrt(squares / 29 / (T @ T)))


def test_initial_values_alone_can_be_fitted():
    data = {"t": T, "x": 2 * np.cos(T) - np.sin(T)}
    problem = oscillator(equations=["x'' = -x"], parameters=None, data=data, fit=["x", "x_dot"])
    assert solve(problem).fitted == pytest.approx({"x": 2, "x_dot": -1}, rel=1e-9)


def test_data_without_fit_is_only_compared():
    solution = solve(decay(fit=None))
    assert (solution.status, solution.fitted) == ("converged", None)
    assert solution(1).item() == pytest.approx(np.exp(-0.4))
    assert "Warning" in solution.message


def test_a_fit_worse_than_a_constant_is_not_converged():
    solution = solve(decay(data={"t": [2, 2.5, 3], "y": [5, 5.1, 5]}, fit=["y"]))
    assert (solution.status, solution.cause) == ("not_converged", "fit")
    assert solution.message.startswith("The fit is worse than a constant")


def test_chi_square_and_covariance_of_a_line_match_linear_least_squares():
    x = 1 + 2 * T + 0.1 * NOISE[0]
    data = {"t": T, "x": x, "sigma": np.full(30, 0.1)}
    problem = oscillator(equations=["x' = a"], parameters={"a": 1.9}, initial={"x": 1})
    result = execute(
        *prepare(problem | {"data": data, "fit": ["a", "x"]}, {"reference": "none"})
    ).result
    line, covariance = np.polyfit(T, x, 1, w=np.full(30, 10), cov="unscaled")
    residuals = x - np.polyval(line, T)
    assert result.chi_square == pytest.approx(100 * residuals @ residuals)
    assert result.residual_rms == pytest.approx({"x": np.sqrt(np.mean(residuals**2))})
    found = [list(row.values()) for row in result.covariance.values()]
    np.testing.assert_allclose(found, covariance, rtol=1e-6)


def test_a_measured_formula_gives_its_own_constant_and_those_of_the_motion():
    problem = oscillator(
        parameters={"gamma": 0.17, "omega": 2.02, "gain": 2.5, "offset": "gain/3"},
        let={"signal": "gain*x + offset"},
        data={"t": T, "signal": 3 * ringing(T) + 1},
        fit=["gamma", "omega", "gain"],
    )
    assert solve(problem).fitted == pytest.approx({"gamma": 0.15, "omega": 2, "gain": 3}, rel=1e-9)


def test_an_accelerometer_gives_the_constants():
    assert solve(CASES / "tables" / "accelerometer.yaml").fitted == pytest.approx(
        {"g": 0.15, "w": 2}
    )


def test_elements_of_arrays_are_fitted():
    t = T / 4
    data = {"t": t, "y[0]": np.exp(-t), "y[1]": 3 * np.exp(-2 * t)}
    problem = decay(parameters={"k": [1, 1.7]}, initial={"y": [1, 2.5]}, data=data)
    solution = solve(problem | {"fit": ["k[1]", "y[1]"]})
    assert solution.fitted == pytest.approx({"k[1]": 2, "y[1]": 3}, rel=1e-9)


def falling(t, **changes):
    """A ball that is dropped from 5 m, and keeps 0.8 of its speed at each bounce."""
    heights, start, speed = 5 - 5 * t**2, 1.0, 8.0
    while start < t.max():
        heights = np.where(t > start, (t - start) * (speed - 5 * (t - start)), heights)
        start, speed = start + speed / 5, 0.8 * speed
    return {
        "equations": ["y'' = -g"],
        "parameters": {"g": 9, "e": 0.6},
        "initial": {"y": 5, "y'": 0},
        "time": [0, 4.5],
        "data": {"t": t, "y": heights},
    } | changes


def test_a_balls_coefficient_of_restitution_is_recovered():
    bounce = {"when": "y < 0", "set": {"y'": "-e*y'"}}
    solution = solve(falling(np.linspace(0.1, 4.5, 20), events={"bounce": bounce}, fit=["e", "g"]))
    assert solution.status == "converged"
    assert solution.fitted == pytest.approx({"e": 0.8, "g": 10}, rel=1e-9)


def test_a_fit_runs_on_to_its_stop():
    problem = falling(np.linspace(0.1, 0.9, 5), stop="y < 0", time=[0, "inf"], fit=["g"])
    solution = solve(problem | {"parameters": {"g": 20}})
    assert (solution.status, solution.stopped_by) == ("converged", "stop")
    assert solution.fitted == pytest.approx({"g": 10}, rel=1e-9)


def test_data_after_a_stop_is_named_as_the_obstacle():
    solution = solve(falling(np.linspace(0.1, 2, 5), stop="y < 0"))
    assert "the event stop ends the run before the last measurement" in solution.message


def test_the_gain_of_a_recorded_input_is_fitted():
    t = np.linspace(0.25, 3, 12)
    problem = decay(
        equations=["y' = k*F(t)"],
        inputs={"F": {"argument": [0, 1, 3], "value": [0, 1, 1]}},
        data={"t": t, "y": 1 + 2 * np.where(t < 1, t**2 / 2, t - 0.5)},
        fit=["k"],
    )
    assert solve(problem).fitted == pytest.approx({"k": 2}, rel=1e-9)


def test_sparse_data_gives_the_frequency_that_continuation_misses():
    t = np.array([3.1, 5.9, 6.6, 9.8, 12.9, 14.2, 17.7])
    problem = oscillator(
        parameters={"gamma": 0.03, "omega": 2.9},
        time=[0, 18],
        data={"t": t, "x": ringing(t + 0.9, 0.03)},
        fit=["omega", "x", "x'"],
    )
    assert solve(problem).fitted["omega"] == pytest.approx(2, rel=1e-8)


def test_even_samples_of_a_faster_oscillation_are_warned_of():
    t = np.arange(1, 6) * 2.4
    solution = solve(oscillator(data={"t": t, "x": ringing(t)}))
    assert "another frequency may fit as well" in solution.message


def test_a_guess_that_is_a_billion_times_too_small_is_corrected():
    t = np.linspace(0.5, 12, 12)
    problem = decay(
        equations=["y' = y - b*y^2"],
        parameters={"b": 2e-12},
        time=[0, 12],
        data={"t": t, "y": 1 / (1e-3 + (1 - 1e-3) * np.exp(-t))},
        fit=["b"],
    )
    assert solve(problem).fitted == pytest.approx({"b": 1e-3}, rel=1e-8)


def test_an_outbreaks_rates_are_found_along_a_narrow_valley():
    # SciPy's solve_ivp gives 1.21e6 for gamma = 300 with the best beta, and 2.76e6 for gamma < 5.
    assert solve(CASES / "traps" / "outbreak_fit.yaml").chi_square < 1.21e6


def test_a_fit_that_is_cut_short_is_not_converged():
    solution = solve(oscillator(parameters={"gamma": 0.45, "omega": 0.7}), epochs=20)
    assert solution.error_estimate < 1e-8
    assert solution.status == "not_converged"
    assert solution.message.startswith("The fit has not settled")


def test_a_guess_that_blows_up_before_the_data_ends_is_recovered_from():
    t = T / 12
    problem = decay(
        equations=["y' = k*y^2"],
        parameters={"k": 2.4},
        time=[0, 1],
        data={"t": t, "y": 1 / (1 - 0.8 * t)},
        fit=["k"],
    )
    assert solve(problem).fitted == pytest.approx({"k": 0.8}, rel=1e-9)


def test_adam_takes_the_data_as_a_term_of_the_cost():
    solution = solve(decay(), optimiser={"name": "adam", "lr": 0.01}, epochs=800, N_T=32, width=32)
    assert solution.status == "converged"
    model = solution.fitted["y"] * np.exp(-solution.fitted["k"] * T / 4)
    assert np.abs(model - 2 * np.exp(-1.2 * T / 4)).max() < 2 * solution.tolerance


class Relay(Callback):
    """Starts from the state that it holds, and stops after `epochs` more with the new one."""

    def __init__(self, epochs):
        self.epochs, self.state = epochs, None

    def on_fit_start(self, trainer, module):
        if self.state:
            module.stepper.load_state_dict(torch.load(io.BytesIO(self.state), weights_only=True))

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        trainer.should_stop |= index + 1 == self.epochs

    def on_train_end(self, trainer, module):
        torch.save(module.stepper.state_dict(), buffer := io.BytesIO())
        self.state, self.finished = buffer.getvalue(), module.stepper.finished


@pytest.mark.parametrize("options", [{}, {"optimiser": "adam", "epochs": 15, "width": 8}])
def test_a_fit_that_is_stopped_again_and_again_ends_as_an_unbroken_one(options):
    problem, settings = prepare(oscillator(), {"reference": "none", **options})
    whole, relay = execute(problem, settings), Relay(epochs=5)
    runs = [execute(problem, settings, [relay])]
    while not relay.finished:
        runs.append(execute(problem, settings, [relay]))
    assert len(runs) > 2
    assert runs[-1].result.fitted == whole.result.fitted
    np.testing.assert_array_equal(runs[-1].metrics.rows, whole.metrics.rows)


def test_a_runs_files_show_the_fit_and_open_without_the_csv(tmp_path):
    for name in ("damped.yaml", "damped.csv"):
        shutil.copy(EXAMPLES / name, tmp_path)
    problem, settings = prepare(tmp_path / "damped.yaml", {})
    (tmp_path / "damped.csv").unlink()
    run = execute(pickle.loads(pickle.dumps(problem)), settings)
    write_run(run, tmp_path)
    loaded = neural_ivp.load(tmp_path / "solution.pt")
    assert (loaded.fitted, loaded.standard_errors) == (
        run.result.fitted,
        run.result.standard_errors,
    )
    for name, true in {"gamma": 0.15, "omega": 2, "x": 1, "x'": 0.6}.items():
        assert abs(loaded.fitted[name] - true) < 3 * loaded.standard_errors[name] < 0.2 * true
    assert loaded(0).item() == pytest.approx(loaded.fitted["x"])
    assert (tmp_path / "measurements.png").exists()
    assert "Standard error" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"fit": ["gama"]}, {}, "fit: gama is not a parameter .* Did you mean gamma"),
        ({"fit": ["x'", "x_dot"]}, {}, "fit: x_dot is listed twice"),
        ({"fit": {"gamma": 1}}, {}, "fit: this must be a list"),
        ({"data": None}, {}, "fit: there are no measurements"),
        ({"data": "nowhere.csv"}, {}, "data: nowhere.csv: can't read"),
        ({"time": [0, 0.1]}, {}, "data: row .* lies outside time"),
        ({"time": [0, "30/omega"]}, {}, "time: it depends on omega"),
        (
            {"equations": None, "lagrangian": "x'^2", "initial": {"x": 0}, "final": {"x": 1}},
            {},
            "data: a path between two endpoints",
        ),
        ({}, {"optimiser": "lbfgs"}, "optimiser=lbfgs: this can't fit"),
        ({}, {"optimiser": "adam", "compile": True}, "compile=true: this can't fit"),
    ],
)
def test_a_fit_that_cannot_be_done_is_refused(changes, options, message):
    with pytest.raises(InputError, match=message):
        solve(oscillator(**changes), **options)
