import numpy as np
import pytest
import torch

import neural_ivp
from neural_ivp.analysis import sweep

PROBLEMS = {
    "a Lagrangian, with formulas of the parameters": {
        "lagrangian": "m*l^2*q'^2/2 + m*g*l*cos(q)",
        "parameters": {"m": 0.3, "l": 0.8, "g": "12*l", "swing": 1.2},
        "initial": {"q": "swing/l", "q'": 0.4},
        "time": [0, 3],
    },
    "mixed orders, both ways from a time that is a parameter": {
        "equations": ["f''' = -a*f*f'' + sin(t)", "s' = f' - b*s"],
        "parameters": {"a": 0.5, "b": 1.5, "t0": 0.7},
        "initial": {"f": 0.2, "f'": 0.1, "f''": 0.3, "s": 1},
        "initial_time": "t0",
        "time": [0, 3],
    },
    "switches that parameters move": {
        "equations": ["x'' = -x + where(t > on, push, 0) - where(x > wall, 2, 0)"],
        "parameters": {"on": 0.83, "push": 0.5, "wall": 0.4},
        "initial": {"x": 0, "x'": 1},
        "time": [0, 3],
    },
    "a first-order equation that jumps": {
        "equations": ["y' = where(y < level, 2 - y, 0.2*k*y)"],
        "parameters": {"level": 1.3, "k": 1},
        "initial": {"y": 0.1},
        "time": [0, 3],
    },
    "stiff": {
        "equations": ["y' = -k*(y - cos(w*t))"],
        "parameters": {"k": 1e3, "w": 2},
        "initial": {"y": 2},
        "time": [0, 3],
    },
    "bounces, and a kick at a time that is a parameter": {
        "equations": ["y'' = -g - 0.1*y'"],
        "parameters": {"g": 9.8, "k": 0.8, "floor": 0.1, "due": 2.2},
        "initial": {"y": 2, "y'": 0.3},
        "time": [0, 3],
        "events": {
            "bounce": {"when": "y < floor", "set": {"y'": "-k*y'"}},
            "kick": {"at": "due", "set": {"y'": "y' + k*t"}},
        },
    },
    "two bounces at one time": {
        "equations": ["a'' = -10", "b'' = -10"],
        "parameters": {"k": 0.9},
        "initial": {"a": 5, "b": 5, "a'": 0, "b'": 0},
        "time": [0, 3],
        "events": {q: {"when": f"{q} < 0", "set": {f"{q}'": f"-k*{q}'"}} for q in "ab"},
    },
    "friction that sticks and lets go": {
        "equations": ["x'' = F*t - x - mu*sign(x')"],
        "parameters": {"F": 0.4, "mu": 0.5},
        "initial": {"x": 0.1, "x'": 0.2},
        "time": [0, 3],
    },
    "a singular start": {
        "equations": ["u'' + 2/t*u' + c*u^3 = 0"],
        "parameters": {"c": 0.7},
        "initial": {"u": 1, "u'": 0},
        "time": [0, 3],
    },
    "two endpoints": {
        "lagrangian": "q'^2/2 + g*cos(q)",
        "parameters": {"g": 0.5, "end": 1},
        "initial": {"q": 0.2},
        "final": {"q": "end^2"},
        "time": [0, "3.1*end"],
    },
}
TIMES = np.array([0.0, 0.002, 0.31, 0.7, 1.234, 2.5, 3.0])


def solve(problem):
    return neural_ivp.solve(problem, reference="none")


@pytest.mark.parametrize("name", PROBLEMS)
def test_derivatives_match_finite_differences(name):
    problem = PROBLEMS[name]
    solution = solve(problem)
    derivatives = solution.sensitivity(TIMES)
    entries = [(section, key) for section in ("parameters", "initial") for key in problem[section]]
    assert len(derivatives) == len(entries)
    for section, key in entries:
        if name == "a singular start" and key == "u'":  # no other value has a regular solution
            continue
        written = problem[section][key]
        h = 1e-5 * (1 if isinstance(written, str) else max(1, written))
        above, below = (
            solve(problem | {section: problem[section] | {key: f"{written} + ({step})"}})(TIMES)
            for step in (h, -h)
        )
        expected = (above - below) / (2 * h)
        found = derivatives[key.replace("''", "_ddot").replace("'", "_dot")]
        assert (found - expected).abs().max() <= 1e-6 * expected.abs().max() + 1e-12 / h, key


def test_complex_values_are_differentiated_by_their_parts():
    problem = {
        "equations": ["z' = p*z"],
        "parameters": {"p": -0.2 + 3j},
        "initial": {"z": 1 + 1j},
        "time": [0, 3],
    }
    growth = np.exp((-0.2 + 3j) * TIMES)
    by_p = TIMES * (1 + 1j) * growth
    expected = {"p_re": by_p, "p_im": 1j * by_p, "z_re": growth, "z_im": 1j * growth}
    derivatives = solve(problem).sensitivity(TIMES)
    assert list(derivatives) == list(expected)
    for name, found in derivatives.items():
        np.testing.assert_allclose(found.numpy() @ [1, 1j], expected[name], atol=1e-7)


def test_a_pulse_that_is_switched_off_has_its_derivative():
    problem = {"equations": ["y' = -y + F*exp(-((t - 2)/1e-5)^2)"], "parameters": {"F": 0}}
    found = solve(problem | {"initial": {"y": 1}, "time": [0, 3]}).sensitivity([1.0, 3.0], "F")["F"]
    np.testing.assert_allclose(
        found[:, 0], [0, 1e-5 * np.sqrt(np.pi) / np.e], rtol=1e-7, atol=1e-15
    )


def test_a_derivative_that_cannot_be_resolved_is_refused(monkeypatch):
    monkeypatch.setattr(sweep, "_SPARE_PANELS", 100)
    problem = {"equations": ["y' = F*cos(1e8*t)"], "parameters": {"F": 0}}
    with pytest.raises(neural_ivp.InputError, match="by F change too fast"):
        solve(problem | {"initial": {"y": 1}, "time": [0, 3]}).sensitivity(3.0, "F")


def star(gradient, density="k", pressure=1):
    return {
        "equations": ["m' = 4*pi*r^2*rho", f"p' = {gradient}"],
        "variable": "r",
        "let": {"rho": density},
        "parameters": {"k": 0.1},
        "initial": {"m": 0, "p": pressure},
        "time": [0, 0.5],
    }


@pytest.mark.parametrize(
    "problem",
    [
        star("-rho*m/r^2"),
        star("-rho*m/r^2") | {"time": [-0.5, 0.5], "initial_time": 0},
        star("-rho*m/r^3"),
        star("-rho*m/r^2", "sqrt(k*p)"),
        star("-(rho + p)*(m + 4*pi*r^3*p)/(r*(r - 2*m))", pressure=0.05),
    ],
    ids=["uniform", "both ways", "steeper", "polytrope", "TOV"],
)
def test_a_star_has_derivatives_from_its_centre(problem):
    r = np.linspace(*problem["time"], 5)
    above, below = (solve(problem | {"parameters": {"k": 0.1 + h}})(r) for h in (1e-5, -1e-5))
    found = solve(problem).sensitivity(r, "k")["k"]
    np.testing.assert_allclose(found, (above - below) / 2e-5, rtol=1e-6, atol=1e-7)


def test_a_stars_density_is_fitted():
    r = np.linspace(0.05, 0.5, 10)
    data = {"r": r, "p": 1 - 2 * np.pi / 3 * (0.12 * r) ** 2}
    solution = solve(star("-rho*m/r^2") | {"data": data, "fit": ["k"]})
    assert (solution.status, solution.fitted["k"]) == ("converged", pytest.approx(0.12))


@pytest.mark.parametrize("gradient", ["-rho*m/r^2", "-rho*m/r"])
def test_a_mass_at_the_centre_has_no_derivative(gradient):
    with pytest.raises(neural_ivp.InputError, match="a change of m leaves no finite solution"):
        solve(star(gradient)).sensitivity(0.5)


def test_a_singular_start_excuses_no_unresolved_derivative(monkeypatch):
    monkeypatch.setattr(sweep, "_SPARE_PANELS", 100)
    with pytest.raises(neural_ivp.InputError, match="by k change too fast"):
        solve(star("-m/r^2", "1 + (k - 0.1)*cos(1e8*r)")).sensitivity(0.5, "k")


def test_names_choose_and_are_checked():
    solution = solve("harmonic")
    t = torch.linspace(0, 10, 7, dtype=torch.float64)
    ((name, found),) = solution.sensitivity(t, "q'").items()
    assert name == "q'"
    torch.testing.assert_close(found, t.sin()[:, None], rtol=0, atol=1e-8)
    with pytest.raises(neural_ivp.InputError, match="Did you mean q_dot"):
        solution.sensitivity(t, ["qdot"])
    with pytest.raises(neural_ivp.InputError, match="outside the solved interval"):
        solution.sensitivity(11)
