"""The default solver on each kind of problem, with no reference integrator in the loop."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special

import neural_ivp
from neural_ivp.solvers.windows import basis

CASES = Path(__file__).parents[1] / "cases"


def error(solution, t, true):
    true = np.reshape(true, (len(t), -1))
    found = solution(t).numpy()[:, : true.shape[1]]
    return (np.abs(found - true).max(axis=0) / np.abs(true).max(axis=0)).max()


def table_error(solution, name):
    table = np.loadtxt(CASES / f"{name}.csv", delimiter=",", skiprows=1)
    return error(solution, table[:, 0], table[:, 1:])


def solve(equations, initial, time, **more):
    problem = {"equations": equations, "initial": initial, "time": time, **more}
    return neural_ivp.solve(problem, reference="none")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["henon", "henon_quasiperiodic"])
def test_henon_heiles_reaches_ten_digits(name, seed):
    solution = neural_ivp.solve(name, seed=seed, reference="none")
    assert solution.status == "converged"
    assert table_error(solution, name) < 1e-10


@pytest.mark.parametrize(
    "options",
    [
        *({"activation": name} for name in ("gelu", "cauchylu", "mish", "tanh", "sine")),
        {"N_T": 90, "width": 41},
        {"N_T": 300},
        {"grid": "uniform"},
        {"depth": 3},
        {"cost": {"alpha": {"x": 10}, "gamma": 3}},
    ],
    ids=str,
)
def test_other_networks_and_grids_reach_eight_digits(options):
    solution = neural_ivp.solve("henon", reference="none", **options)
    assert solution.status == "converged"
    assert table_error(solution, "henon") < 1e-8


@pytest.mark.parametrize("path", sorted(CASES.glob("*.yaml")), ids=lambda path: path.stem)
def test_case_matches_its_table(path):
    solution = neural_ivp.solve(path, reference="none")
    assert solution.status == "converged"
    assert table_error(solution, path.stem) < 1e-8


def parabolas(t):
    arc, u = np.divmod(t + 2**0.5, 2**1.5)
    return (-1) ** arc * (1 - (u - 2**0.5) ** 2 / 2)


def dry_friction(t):
    swing = t // np.pi
    return (0.95 - 0.2 * swing) * np.cos(t) + 0.1 * (-1) ** swing


KINDS = {
    "growth": ("y' = y", {"y": 1}, [0, 200], np.exp),
    "decay to nothing": ("y' = -y", {"y": 1}, [0, 1e6], lambda t: np.exp(-t)),
    "deep minimum": ("y' = (t - 10)*y", {"y": 1}, [0, 20], lambda t: np.exp(t * t / 2 - 10 * t)),
    "singular start": ("y' = sqrt(t)", {"y": 0}, [0, 3], lambda t: t**1.5 / 1.5),
    "stiff": (
        "y' = -1e6*(y - cos(t)) - sin(t)",
        {"y": 0},
        [0, 10],
        lambda t: np.cos(t) - np.exp(-1e6 * t),
    ),
    "narrow pulse": (
        "y' = exp(-(t - 50.3)^2/1e-4)",
        {"y": 1},
        [0, 100],
        lambda t: 1 + np.sqrt(np.pi) / 200 * special.erfc((50.3 - t) / 0.01),
    ),
    "flat-topped pulse": (
        "y' = 1 + 1/(1 + ((t - 37.3)/0.01)^20)",
        {"y": 1},
        [0, 100],
        lambda t: (
            1
            + t
            + 0.01 * np.pi / 10 / np.sin(np.pi / 20) * (np.sign(np.round(t - 37.3, 6)) + 1) / 2
        ),
    ),
    "removable singularity": (
        "y' = sin(t - 3.3)/(t - 3.3)",
        {"y": 0},
        [0, 10],
        lambda t: special.sici(t - 3.3)[0] + special.sici(3.3)[0],
    ),
    "relaxing onto a kink": (
        "y' = where(y > 20, 20 - y, 40 - 2*y)",
        {"y": 80},
        [0, 100],
        lambda t: 20 + 60 * np.exp(-t),
    ),
    "brief switch": (
        "y' = where((t - 5)^2 < 2^-20, 512, 0)",
        {"y": 0},
        [0, 100],
        lambda t: np.clip(512 * (t - 5) + 0.5, 0, 1),
    ),
    "jump in position": ("x'' = -sign(x)", {"x": 1, "x'": 0}, [0, 30], parabolas),
    "jump in velocity": ("x'' + x = -0.1*sign(x')", {"x": 1.05, "x'": 0}, [0, 12], dry_friction),
    "third order": ("y''' = -y'", {"y": 0, "y'": 1, "y''": 0}, [0, 10], np.sin),
    "offset": ("x'' = 1e6 - x", {"x": 1e6 + 1, "x'": 0}, [0, 50], lambda t: 1e6 + np.cos(t)),
    "late times": ("y' = cos(t)", {"y": "sin(1e6)"}, [1e6, 1e6 + 20], np.sin),
    "nanoseconds": (
        "q'' = -1e18*q",
        {"q": 0, "q'": 1e-3},
        [0, 3e-8],
        lambda t: 1e-12 * np.sin(1e9 * t),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_kind_of_problem_matches_its_closed_form(kind):
    equation, initial, time, exact = KINDS[kind]
    solution = solve([equation], initial, time)
    t = np.linspace(*time, 2001)
    assert solution.status == "converged"
    assert error(solution, t, exact(t)) < 1e-8


@pytest.mark.parametrize(("power", "start"), [(12, 1e4), (24, 1e3), (50, 1e3)])
def test_a_particle_bounces_off_a_steep_wall_that_it_meets_from_afar(power, start):
    problem = {
        "lagrangian": f"r'^2/2 - 1/r^{power}",
        "initial": {"r": start, "r'": -1},
        "time": [0, 1.7 * start],
    }
    solution = neural_ivp.solve(problem)
    # It leaves as if from a hard wall at this radius, by the integral of dr/v.
    wall = 2 ** (1 / power) * special.beta(1 - 1 / power, 0.5) * (0.5 - 1 / power)
    assert solution.status == "converged"
    assert solution([1.7 * start]).item() == pytest.approx(0.7 * start + 2 * wall, rel=1e-8)


def test_a_wild_guess_of_a_coordinates_size_is_outgrown():
    diode = "1e-6*v' = 1e-12*(exp((5*sin(100*pi*t) - v)/0.025) - 1) - v/1e4"
    solution = neural_ivp.solve({"equations": [diode], "initial": {"v": 0}, "time": [0, 0.025]})
    assert solution.status == "converged"
    assert 4.4 < solution([0.005]).item() < 4.6  # the drive's peak, less the diode's drop


def test_solves_both_ways_from_an_inner_time():
    start = dict(zip(("y", "y'"), special.airy(0)[:2], strict=True))
    solution = solve(["y'' = t*y"], start, [-30, 2], initial_time=0)
    t = np.linspace(-30, 2, 500)
    assert (solution.valid_from, solution.valid_until) == (-30, 2)
    assert error(solution, t, special.airy(t)[0]) < 1e-9
    np.testing.assert_allclose(solution.velocity(t)[:, 0], special.airy(t)[1], atol=1e-8)


def test_a_jump_at_a_known_time_is_a_windows_edge():
    solution = neural_ivp.solve(CASES / "switched.yaml", reference="none")
    assert 10.0 in solution._trajectory.edges


def test_a_coordinate_that_nothing_disturbs_stays_exactly_zero():
    initial = {"x": 1e-9, "z": 0, "x'": 0, "z'": 0}
    solution = solve(["x'' = -x", "z'' = -z*(1 + x^2)"], initial, [0, 20])
    assert solution.status == "converged"
    assert not solution(np.linspace(0, 20, 50))[:, 1].any()


def test_action_is_the_closed_form():
    problem = {"lagrangian": "q'^2/2 - q^2/2", "initial": {"q": 0, "q'": 1}, "time": [0, 20]}
    action = neural_ivp.solve(problem, reference="none")._result.action
    assert action == pytest.approx(np.sin(40) / 4, abs=1e-10)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"width": 8}, "wider"),
        ({"width": 16}, "wider"),
        ({"activation": "relu"}, "second derivative"),
        ({"activation": "laplacelu"}, "smooth activation"),
        ({"activation.rho": 0.25}, "larger activation.rho"),
        ({"N_T": 4}, "larger N_T"),
        ({"epochs": 3}, "Raise epochs"),
    ],
    ids=str,
)
def test_weak_settings_end_promptly_with_the_remedy(options, remedy):
    solution = neural_ivp.solve("henon", reference="none", **options)
    assert solution.status == "not_converged"
    assert remedy in solution.message
    assert solution._result.epochs < 100


@pytest.mark.parametrize(
    "other", [{"seed": 1}, {"activation": {"rho": 1.5}}, {"width": 48}, {"N_T": 48}]
)
def test_a_solve_owes_nothing_to_the_solves_before_it(other):
    def positions(**options):
        return neural_ivp.solve("pendulum", reference="none", **options)([3.0, 10.0])

    basis._drawn_basis.cache_clear()
    alone = positions(**other)
    basis._drawn_basis.cache_clear()
    assert not positions().equal(alone)
    assert positions(**other).equal(alone)
    assert positions(**other).equal(alone)
