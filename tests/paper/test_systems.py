"""The paper's non-linear systems against their exact solutions, at the default settings."""

import numpy as np
import pytest
from scipy.special import ellipj, ellipk

import neural_ivp
from neural_ivp.analysis.reference import rk4
from neural_ivp.config.compose import compose
from neural_ivp.pipeline import execute
from paper.presets import prepare

PI = np.pi
STARTS = {
    "closed_1": (PI / 8, 0),
    "closed_2": (PI / 3, 0),
    "closed_3": (13 * PI / 24, 0),
    "closed_4": (3 * PI / 4, 0),
    "open_1": (-PI, PI / 2),
    "open_2": (-PI, PI),
    "open_3": (PI, -PI / 2),
    "open_4": (PI, -PI),
    "unstable": (PI, 0),
}


def pendulum_angle(phi, speed, t):
    """From rest at any angle, or from the top at any speed."""
    if speed:
        m = 4 / (4 + speed**2)
        return -np.sign(phi) * 2 * ellipj(t / np.sqrt(m) - ellipk(m), m)[3]
    if phi == PI:
        return np.full_like(t, PI)
    k = np.sin(phi / 2)
    return 2 * np.arcsin(k * ellipj(ellipk(k**2) - t, k**2)[0])


@pytest.mark.parametrize("name", STARTS)
def test_pendulum_matches_jacobi_elliptic_solution(name):
    initial = compose([f"experiment=pendulum_{name}"])["system"]["initial"]
    solution = neural_ivp.solve("pendulum", system={"initial": initial}, reference="none")
    t = np.linspace(0, 10, 301)
    assert solution.status == "converged"
    assert np.abs(solution(t).numpy()[:, 0] - pendulum_angle(*STARTS[name], t)).max() < 1e-8


@pytest.mark.parametrize("name", ["closed_2", "open_2", "unstable"])
def test_adam_solves_each_kind_of_pendulum_preset(name):
    problem, settings = prepare([f"experiment=pendulum_{name}", "N_T=32", "early_stop=true"])
    run = execute(problem, settings)
    t = np.linspace(*problem.time, 101)
    exact = pendulum_angle(*STARTS[name], t)
    assert run.result.status == "converged"
    assert np.abs(run.trajectory.positions(t)[0] - exact).max() < 2e-2 * np.abs(exact).max()


def test_landau_lifshitz_matches_its_closed_form():
    t = np.linspace(0, 20, 301)
    exact = np.column_stack((np.cos(t), np.sin(t), np.sinh(t / 4))) / np.cosh(t / 4)[:, None]
    solution = neural_ivp.solve("landau_lifshitz", reference="none")
    assert np.abs(solution(t).numpy() - exact).max() < 1e-8


def test_rk4_is_of_fourth_order():
    problem, _ = prepare(["system=pendulum"])
    t = np.linspace(0, 10, 101)
    exact = pendulum_angle(PI / 3, 0, t)
    coarse, fine = (np.abs(rk4(problem, steps)(t)[0] - exact).max() for steps in (200, 400))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.15)
