"""The window solver's parts: its two kinds of step, its control, and many members at once."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import torch
from scipy import special

import neural_ivp
from neural_ivp.api import prepare
from neural_ivp.problem.layout import Layout
from neural_ivp.solvers.windows import passes
from neural_ivp.solvers.windows.basis import basis_for
from neural_ivp.solvers.windows.march import March
from neural_ivp.solvers.windows.picard import Picard
from neural_ivp.solvers.windows.window import Start, groups

STANDARD = Path(__file__).parents[1] / "cases" / "standard"


def march(problem, tolerance=1e-8, **options):
    """One pass, and whether each of its attempts was a stiff one."""
    problem, settings = prepare(problem, {"tolerance": tolerance})
    made = March(problem, basis_for(settings), passes.strictness(settings, 0), **options)
    kinds = []
    while made.active:
        if tried := made.advance():
            kinds.append(tried[0].damping is not None)
    return made, kinds


def written(equations, initial, end, **more):
    return {"equations": equations, "initial": initial, "time": [0, end], **more}


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in STANDARD.glob("*.yaml")} - {"ring_modulator"})
)
def test_classical_problem_matches_its_table(name):
    tolerance = 1e-6 if name == "vdpol" else 1e-8
    solution = neural_ivp.solve(STANDARD / f"{name}.yaml", reference="none", tolerance=tolerance)
    table = np.loadtxt(STANDARD / f"{name}.csv", delimiter=",", skiprows=1)
    errors = np.abs(solution(table[:, 0]).numpy() - table[:, 1:]).max(axis=0)
    assert solution.status == "converged"
    assert (errors <= tolerance * np.abs(table[:, 1:]).max(axis=0)).all()


def test_an_orbit_is_never_factorised():
    assert not any(march("henon")[1])


def test_steps_change_their_kind_as_the_stiffness_comes_and_goes():
    rate = "(1 + 1e6*exp(-(t - 20)^2/4))"
    made, kinds = march(written([f"y' = -{rate}*(y - cos(t)) - sin(t)"], {"y": 1}, 80))
    t = np.linspace(0, 80, 500)
    assert any(kinds)
    assert not kinds[0]
    assert not kinds[-1]
    np.testing.assert_allclose(made.trajectory().positions(t)[0], np.cos(t), atol=1e-10)


def test_a_stiff_damped_spring_takes_long_windows():
    spring = "x'' = -1e12*(x - sin(t)) - 1e6*(x' - cos(t)) - sin(t)"
    made, _ = march(written([spring], {"x": 0, "x'": 1}, 100))
    t = np.linspace(0, 100, 500)
    assert made.attempts < 100
    np.testing.assert_allclose(made.trajectory().positions(t)[0], np.sin(t), atol=1e-10)


@pytest.mark.parametrize("hub", [False, True], ids=["banded", "sparse"])
def test_stiff_linear_system_matches_its_matrix_exponential(hub):
    n, rate = 120, 1e3
    matrix = rate * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))
    if hub:  # every cell also exchanges with the first, which no band holds
        matrix[0, 2:] = matrix[2:, 0] = 1.0
    equations = [
        f"u{i}' = " + " + ".join(f"({row[j]})*u{j}" for j in np.flatnonzero(row))
        for i, row in enumerate(matrix)
    ]
    start = 1.5 + np.cos(np.arange(n))
    made, kinds = march(written(equations, {f"u{i}": u for i, u in enumerate(start)}, 1))
    assert kinds[-1]
    found = made.trajectory().positions(np.array([1.0]))[:, 0]
    np.testing.assert_allclose(found, scipy.linalg.expm(matrix) @ start, rtol=1e-9)


def test_few_windows_are_refused_and_their_number_grows_with_the_span():
    def run(end):
        return march(written(["x'' = cos(t) - 0.2*x' - sin(x)/4"], {"x": 0, "x'": 0}, end))[0]

    short, long = run(100), run(1000)
    assert long.attempts < 1.25 * long.windows
    assert long.attempts < 12 * short.attempts


@pytest.mark.parametrize("name", ["brusselator_20", "pollu", "detest_c4"])
def test_a_large_stiff_system_is_judged_truly_at_a_loose_tolerance(name):
    path = STANDARD / f"{name}.yaml"
    loose, tight = (neural_ivp.solve(path, reference="none", tolerance=k) for k in (1e-4, 1e-8))
    t = tight.time[1] * np.geomspace(1e-6, 1, 3000)
    error = ((loose(t) - tight(t)).abs().amax(0) / tight(t).abs().amax(0)).max().item()
    assert loose.status == "converged"
    assert error / 3 < loose.error_estimate < min(3 * error, 1e-4)


def test_a_looser_tolerance_takes_fewer_windows():
    assert march("kepler", 1e-4)[0].attempts < 0.7 * march("kepler", 1e-10)[0].attempts


def test_chaos_is_not_solved_twice():
    solution = neural_ivp.solve("lorenz", system={"time": [0, 60]}, reference="none")
    assert solution.cause == "chaos"
    assert solution._result.epochs < 1.5 * solution._result.windows


def test_a_run_that_cannot_finish_says_so_early():
    made, _ = march(written(["x'' = -x"], {"x": 1, "x'": 0}, 1e8), budget=50_000)
    assert made.miss.cause == "epochs"
    assert made.attempts <= 2000


def test_members_have_their_own_windows_and_their_own_ends():
    problem = written(["y' = a*y^2 - k*(y - cos(t))"], {"y": 1}, 5, parameters={"a": 0, "k": 1})
    values = {"a": np.array([0.0, 1.0, 0.0]), "k": np.array([1.0, 0.0, 1e5])}
    bundle = march(problem, members=values)[0].bundle()
    t = np.linspace(0, 5, 50)
    for member in (0, 2):
        k = values["k"][member]
        exact = (k * k * np.cos(t) + k * np.sin(t) + np.exp(-k * t)) / (k * k + 1)
        np.testing.assert_allclose(bundle[member].positions(t)[0], exact, atol=1e-10)
    assert list(bundle.misses) == [1]
    assert bundle[1].time[1] == pytest.approx(1)


def test_torch_takes_the_same_steps_as_numpy():
    problem = written(["x'' = -sin(x)", "e' = x'^2"], {"x": 1, "x'": 0, "e": 0}, 10)
    starts = np.array([0.5, 2.0])
    bundle = march(problem, members={"x": starts}, device=torch.device("cpu"))[0].bundle()
    t = np.linspace(0, 10, 50)
    for member, k in enumerate(np.sin(starts / 2)):
        exact = 2 * np.arcsin(k * special.ellipj(special.ellipk(k * k) - t, k * k)[0])
        np.testing.assert_allclose(bundle[member].positions(t)[0], exact, atol=1e-10)


def test_a_step_stays_on_its_device():
    problem, settings = prepare("henon", {})
    basis, layout = basis_for(settings), Layout(problem.orders)
    picard = Picard(basis, layout, groups(layout, basis, 1), torch.device("meta"))
    state = np.ones((4, 7))
    sweep = picard.sweep(Start(problem.dynamics, state[0], state[0], state, None, state))
    after = sweep(sweep.coasting)
    change = sweep.change(sweep.coasting, after, torch.ones(4, 7, device="meta"))
    assert all(each.is_meta for each in (after, change, *sweep.coefficients()))
    assert sweep.positions_after(2).is_meta
    assert change.shape == (7,)


def test_steps_on_the_positions_alone_are_whole_steps_without_the_velocities():
    problem, settings = prepare("henon", {})
    basis, layout = basis_for(settings), Layout(problem.orders)
    state, tau = np.random.default_rng(0).uniform(-0.3, 0.3, (7, 4)).T, np.linspace(0.1, 1, 7)
    picard = Picard(basis, layout, groups(layout, basis, 1), None)
    sweep = picard.sweep(Start(problem.dynamics, 0 * tau, tau, state, None, state))
    whole = sweep(sweep(sweep(sweep.coasting)))
    np.testing.assert_allclose(sweep.positions_after(3)[:2], whole[:2], rtol=0, atol=1e-15)


@pytest.mark.parametrize("tolerance", [1e-9, 1e-11])
def test_stiff_windows_of_second_order_reach_a_tight_tolerance(tolerance):
    problem = written(["x'' = -2.5*x' - 2*x"], {"x": -0.4, "x'": 1.7}, 7)
    solution = neural_ivp.solve(problem, tolerance=tolerance)
    assert solution.status == "converged", solution.message


@pytest.mark.parametrize(
    ("force", "impulse"),
    [
        ("where(1/abs(t - 0.6) > 1000, 1, 0)", 2e-3),
        ("where(1/(t - 0.6) < -1000, 1, 0)", 1e-3),
        ("1e5*cos(5e5*(t - 0.6))*exp(-(1e5*(t - 0.6))^2)", np.sqrt(np.pi) * np.exp(-25 / 4)),
    ],
)
def test_poles_in_conditions_and_wave_packets_are_solved(force, impulse):
    solution = neural_ivp.solve(written([f"y' = {force}"], {"y": 1}, 1), reference="none")
    assert solution.status == "converged", solution.message
    assert abs(solution(1).item() - 1 - impulse) < 1e-9
