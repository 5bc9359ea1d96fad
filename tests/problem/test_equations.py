"""Derived equations of motion against known ones, tables and closed forms."""

import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from neural_ivp.problem import read_problem

ROOT = Path(__file__).parents[2]
CASES, SYSTEMS = ROOT / "tests/cases", ROOT / "conf/system"


def problem_of(initial, **keys):
    return read_problem({"initial": initial, "time": [0, 1], **keys})


def integrate(problem, times):
    """The positions at `times`, by SciPy from the derived force."""
    m, second = len(problem.orders), np.array(problem.orders) == 2

    def rate(t, y):
        force = problem.dynamics.force(t, y)
        velocities = force.copy()
        velocities[second] = y[m:]
        return np.concatenate([velocities, force[second]])

    method = "LSODA" if "robertson" in problem.name else "DOP853"
    atol = 1e-12 * problem.natural_scales.state
    positions = np.empty((m, len(times)))
    for end in set(problem.time) - {problem.initial_time}:
        span = (problem.initial_time, end)
        path = solve_ivp(
            rate, span, problem.initial, method, dense_output=True, rtol=1e-11, atol=atol
        )
        inside = (times >= min(span)) & (times <= max(span))
        positions[:, inside] = path.sol(times[inside])[:m]
    return positions


@pytest.mark.parametrize(
    "path",
    [
        *CASES.glob("*.yaml"),
        *(p for p in SYSTEMS.glob("*.yaml") if (CASES / f"{p.stem}.csv").exists()),
    ],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_force_integrates_to_the_table(path):
    problem = read_problem(path)
    header, *rows = (CASES / f"{path.stem}.csv").read_text(encoding="utf-8").splitlines()
    times, *expected = np.loadtxt(rows, delimiter=",").T
    assert ",".join(["t", *problem.coordinates]).replace("theta", "θ") == header.replace(
        "theta", "θ"
    )
    error = np.abs(integrate(problem, times) - expected).max(axis=1)
    assert (error < 1e-7 * np.abs(expected).max(axis=1)).all()


@pytest.mark.parametrize(
    ("system", "exact"),
    [
        ("free_particle", lambda t: [2 + t / 2]),
        ("gravity", lambda t: [2 + t / 2 - t**2 / 2]),
        ("harmonic", lambda t: [np.cos(t) / 2 + np.sin(t)]),
        ("landau_lifshitz", lambda t: [np.cos(t), np.sin(t), np.sinh(t / 4)] / np.cosh(t / 4)),
    ],
)
def test_system_matches_its_closed_form(system, exact):
    problem = read_problem(SYSTEMS / f"{system}.yaml")
    times = np.linspace(*problem.time, 21)
    assert_allclose(integrate(problem, times), exact(times), atol=1e-8)


@pytest.mark.parametrize(
    ("system", "force"),
    [
        ("henon", lambda x, y, u, v: [-x - 2 * x * y, -y - x**2 + y**2]),
        ("pendulum", lambda phi, omega: [-np.sin(phi)]),
        ("kepler", lambda x, y, u, v: [-x, -y] / np.hypot(x, y) ** 3),
        ("lorenz", lambda x, y, z: [10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3]),
        ("van_der_pol", lambda x, v: [5 * (1 - x**2) * v - x]),
    ],
)
def test_system_has_its_known_force(system, force):
    problem = read_problem(SYSTEMS / f"{system}.yaml")
    y = np.random.default_rng(0).normal(size=(len(problem.initial), 9))
    assert_allclose(problem.dynamics.force(0, y), force(*y), rtol=1e-13)


@pytest.mark.parametrize(
    ("system", "energy"), [("henon", 1 / 6), ("henon_quasiperiodic", 1 / 12), ("kepler", -0.5)]
)
def test_system_starts_at_its_stated_energy(system, energy):
    problem = read_problem(SYSTEMS / f"{system}.yaml")
    assert problem.dynamics.energy(0, problem.initial) == pytest.approx(energy, rel=1e-14)


def test_general_lagrangian_matches_sympy():
    text = (
        "exp(t/5)*((2 + cos(y))*u**2 + u*v*sin(x*t) + 3*v**2 + u**4/9) + x*v - y**2*u - cosh(x*y)"
    )
    t, x, y, u, v = symbols = sympy.symbols("t x y u v")
    lagrangian = sympy.Matrix([sympy.sympify(text)])
    momenta = lagrangian.jacobian([u, v]).T
    push = lagrangian.jacobian([x, y]).T - momenta.jacobian([t, x, y]) * sympy.Matrix([1, u, v])
    energy = momenta.dot([u, v]) - lagrangian[0]
    point = [0.7, 0.3, -0.4, 0.9, 0.2]
    mass, push, energy = sympy.lambdify(symbols, [momenta.jacobian([u, v]), push, energy])(*point)

    initial = {"x": 1, "y": 1, "x'": 0, "y'": 0}
    dynamics = problem_of(initial, lagrangian=text, let={"u": "x'", "v": "y'"}).dynamics
    assert_allclose(dynamics.force(0.7, point[1:]), np.linalg.solve(mass, push)[:, 0], rtol=1e-13)
    assert dynamics.energy(0.7, point[1:]) == pytest.approx(energy, rel=1e-13)


def test_lagrangian_linear_in_velocities_gives_first_order_equations():
    problem = problem_of({"q": 1, "p": 0}, lagrangian="p*q' - (p^2 + 4*q^2)/2")
    assert problem.orders == (1, 1)
    assert_allclose(problem.dynamics.force(0, [2, 3]), [3, -8])
    assert problem.dynamics.energy(0, [2, 3]) == pytest.approx(12.5)
    assert problem.dynamics.lagrangian(0, [2, 3]) == pytest.approx(-3.5)


def test_lagrangian_may_have_kinks():
    lagrangian = "x'^2/2 - abs(x) - max(x - 1, 0)^2.5 + where(t > 0.5, 3*x, 0)"
    dynamics = problem_of({"x": 1, "x'": 0}, lagrangian=lagrangian).dynamics
    force, jacobian = dynamics.linearise([0, 0, 1], [[-1, 5, 0.5], [0, 0, 0]])
    assert_allclose(force[0], [1, -21, 2])
    assert_allclose(jacobian[0, 0], [0, -7.5, 0])


def test_pole_at_a_switch_is_not_taken_for_a_jump():
    lagrangian = "x'^2/2 + y'^2/2 - 1/abs(x - 3*y - 0.1)"
    problem = problem_of({"x": 2.1, "y": 0, "x'": 0, "y'": 0}, lagrangian=lagrangian)
    assert_allclose(problem.dynamics.force(0, problem.initial), [0.25, -0.75])


def test_conjugate_in_a_lagrangian_makes_a_coordinate_complex():
    problem = problem_of({"z": 1, "z'": 0}, lagrangian="abs(z')^2/2 + im(conj(z)*z')")
    assert problem.coordinates == ("z_re", "z_im")
    assert_allclose(problem.dynamics.force(0, [1, 0, 3, 5]), [10, -6])


def test_mixed_orders_are_reduced_whatever_their_listing():
    problem = problem_of(
        {"x": 1, "u": 2, "x'": 3, "x_ddot": 4, "w": 5, "w′": 6, "w″": 7, "w'''": 8},
        equations=["w'''' = w'' + u", "u' + x''' = 0", "2*x''' = x*x''"],
    )
    assert problem.coordinates == ("x", "u", "w", "x_ddot", "w_ddot")
    assert (problem.visible, problem.orders) == (3, (2, 1, 2, 1, 2))
    assert problem.initial == (1, 2, 5, 4, 7, 3, 6, 8)
    assert_allclose(problem.dynamics.force(0, problem.initial), [4, -2, 7, 2, 9])


def test_equation_may_be_nonlinear_in_derivatives_that_others_give():
    equations = ["s' = hypot(x', y')", "x' + y' = 7", "y' - x' = 1"]
    problem = problem_of({"s": 0, "x": 0, "y": 0}, equations=equations)
    assert_allclose(problem.dynamics.force(0, problem.initial), [5, 3, 4])


def test_only_coordinates_that_can_become_complex_are_split():
    equations = ["b' = a", "n' = abs(b)^2 - n", "a' = 1j*n'*a", "c' = -c", "1j*r' = 1j*n"]
    problem = problem_of({"b": 0, "n": 2, "a": 1, "c": 1 + 0j, "r": 0}, equations=equations)
    assert problem.coordinates == ("b_re", "b_im", "n", "a_re", "a_im", "c_re", "c_im", "r")
    assert_allclose(problem.dynamics.force(0, problem.initial), [1, 0, -2, 0, -2, -1, 0, 2])


def test_mass_matrix_is_judged_independently_of_units():
    lagrangian = "1e40*x'^2 + x'*y' + 1e-40*y'^2 - 3*x"
    problem = problem_of({"x": 0, "y": 0, "x'": 0, "y'": 0}, lagrangian=lagrangian)
    assert_allclose(problem.dynamics.force(0, problem.initial), [-2e-40, 1])


def test_chain_of_64_masses_derives_in_seconds():
    n, started = 64, time.process_time()
    q = ["0", *(f"q{i}" for i in range(n)), "0"]
    springs = [f"({b} - {a})^2/2 - k*({b} - {a})^4/4" for a, b in pairwise(q)]
    lagrangian = " - ".join([" + ".join(f"{x}'^2/2" for x in q[1:-1]), *springs])
    initial = {name + prime: float(name + prime == "q0") for prime in ("", "'") for name in q[1:-1]}
    problem = problem_of(initial, lagrangian=lagrangian, parameters={"k": 0.5}, time=[0, 100])
    y = np.random.default_rng(0).normal(size=2 * n)
    force, jacobian = problem.dynamics.linearise(0, y)
    stretch = np.diff(y[:n], prepend=0, append=0)
    assert_allclose(force, np.diff(stretch + stretch**3 / 2), atol=1e-12)
    assert np.count_nonzero(jacobian) == 3 * n - 2
    assert problem.scales.lengths.min() > 1e-2  # the wave reaches the far end
    assert time.process_time() - started < 5
