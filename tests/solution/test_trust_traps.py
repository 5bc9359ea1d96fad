"""Every trap is solved or truthfully missed, whatever the units and the origin of time."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neural_ivp
from neural_ivp.analysis import sweep

TRAPS = Path(__file__).parents[1] / "cases" / "traps"
MISSES = {
    "cancellation_in_force": ("cancellation", "1 - sqrt(1 - v^2/c^2)"),
    "deep_dip_underflow": ("underflow", "logarithm"),
    "endpoints_box_kick": None,  # solved, or missed for the solver's own cause
    "fast_growing_oscillation": None,
    "resting_small_units": ("chaos", "instability"),
}
NAMES = sorted(p.stem for p in TRAPS.glob("*.yaml") if "fit" not in p.stem)
seeded = settings(max_examples=8, derandomize=True, deadline=None, database=None)


def solve(equations, initial, time, parameters=None, **options):
    problem = {"equations": equations, "initial": initial, "time": time}
    return neural_ivp.solve(
        problem | {"parameters": parameters or {}}, **{"reference": "none", **options}
    )


@pytest.mark.parametrize("name", NAMES)
def test_trap_is_solved_or_truthfully_missed(name):
    path = TRAPS / f"{name}.yaml"
    written = re.search(r"# options: (.*)", path.read_text())
    options = ast.literal_eval(written[1]) if written else {}
    if name == "fast_growing_oscillation":  # a faster growth, for a tenth of the windows
        options["system"] = {"equations": ["x'' - 10*x' + 1000^2*(x - 1) = 0"], "time": [0, 5]}
    solution = neural_ivp.solve(path, reference="none" if name in MISSES else "auto", **options)
    if name not in MISSES:
        assert solution.status == "converged", solution.message
    elif MISSES[name]:
        assert solution.cause == MISSES[name][0]
        assert MISSES[name][1] in solution.message

    table = np.genfromtxt(path.with_suffix(".csv"), delimiter=",", names=True)
    if name == "fast_growing_oscillation":
        t, w = np.linspace(0, 5, 1001), np.sqrt(1000**2 - 25)
        swing = np.exp(5 * t) * (np.cos(w * t) - 5 / w * np.sin(w * t))
        table = np.rec.fromarrays([t, 1 + (1.000000000001 - 1) * swing], names=["t", "x"])
    table = table[table["t"] <= solution.valid_until]
    found = solution.sample(table["t"])
    for column in set(table.dtype.names[1:]) & set(solution.coordinates) if len(table) > 1 else ():
        # A complex coordinate is sized by its modulus.
        parts = [
            n
            for n in table.dtype.names
            if n.removesuffix("_re").removesuffix("_im") == re.sub("_(re|im)$", "", column)
        ]
        size = np.sqrt(sum(table[part] ** 2 for part in parts)).max()
        assert np.abs(found[column] - table[column]).max() <= solution.tolerance * size, column


@pytest.mark.parametrize(
    ("name", "quantity"), [("sensitivity_two_switches", "a"), ("sensitivity_unresolved", "F")]
)
def test_trapped_sensitivity_is_right(name, quantity):
    t, true = np.loadtxt(TRAPS / f"{name}.d_{quantity}.csv", delimiter=",", skiprows=1).T
    solution = neural_ivp.solve(TRAPS / f"{name}.yaml", reference="none")
    found = solution.sensitivity(t, quantity)[quantity].numpy()[:, 0]
    assert np.abs(found - true).max() < 1e-7 * np.abs(true).max()


@seeded
@given(length=st.integers(-40, 40), tau=st.integers(-12, 12), duration=st.sampled_from([8, 40]))
def test_a_change_of_units_keeps_the_verdict(length, tau, duration):
    # The solution is L·sin(t/T), and its errors grow as exp(t/T).
    units = {"L": 10.0**length, "T": 10.0**tau}
    equation = "T*y' = y - L*sin(t/T) + L*cos(t/T)"
    solution = solve([equation], {"y": 0}, [0, duration * units["T"]], units)
    assert solution.cause == (None if duration == 8 else "chaos")
    assert min(duration, 10) <= solution.valid_until / units["T"] * (1 + 1e-12) < 20
    t = np.linspace(0, solution.valid_until, 200)
    assert np.abs(solution(t).numpy()[:, 0] / units["L"] - np.sin(t / units["T"])).max() < 1e-8


@seeded
@given(origin=st.integers(-(10**11), 10**11), scale=st.integers(-20, 20))
def test_a_change_of_origin_keeps_the_verdict_and_a_symmetric_rest(origin, scale):
    equations = [
        "a'' = b - a + L*cos(2*(t - t0))",
        "b'' = a - 2*b + c",
        "c'' = b - c - L*cos(2*(t - t0))",
    ]
    initial = {"a": "L", "b": 0, "c": "-L", "a'": 0, "b'": 0, "c'": 0}
    values = {"t0": origin, "L": 10.0**scale}
    solution = solve(equations, initial, [origin, origin + 6], values)
    assert solution.status == "converged", solution.message
    t = np.arange(7.0)
    true = (4 * np.cos(t) - np.cos(2 * t)) / 3
    assert (
        np.abs(solution(origin + t).numpy() / values["L"] - np.outer(true, [1, 0, -1])).max() < 1e-8
    )


def test_valid_until_does_not_depend_on_what_comes_later():
    equation = ["y' = y - 1e-20*sin(t) + 1e-20*cos(t)"]
    short, long = (solve(equation, {"y": 0}, [0, end]).valid_until for end in (30, 300))
    assert long == pytest.approx(short, abs=2)


@pytest.mark.parametrize(
    "force",
    [
        "1e-3/((t - 3.21)^2 + 1e-20)*1e-7",
        "1e4*(tanh(1e7*(t - 3.21)) - tanh(1e7*(t - 3.2101)))",
        "where((t - 3.21)^2 < 1e-10, 1e5, 0)",
        "5e7*(sqrt((t - 3.2099)^2 + 1e-18) - 2*sqrt((t - 3.21)^2 + 1e-18)"
        " + sqrt((t - 3.2101)^2 + 1e-18))",
    ],
)
def test_whole_interval_is_not_trusted_past_a_pulse_that_no_sample_shows(force):
    options = {"optimiser": "levenberg_marquardt", "epochs": 12, "width": 4, "N_T": 8}
    scales = {"scales": {"tau": 10, "lambda": 1}}
    solution = solve([f"y' = {force}"], {"y": 1}, [0, 10], system=scales, tolerance=0.03, **options)
    assert solution.status == "not_converged"
    assert 3 < solution.valid_until < 3.2101


@pytest.mark.parametrize("force", ["sin(t - 2)/(t - 2)", "(1 - cos(t - 2))/(t - 2)^2"])
def test_a_removable_singularity_does_not_cost_the_verdict(force):
    assert solve([f"y' = {force}"], {"y": 1}, [0, 5]).status == "converged"


def test_an_oscillation_too_fast_to_resolve_is_not_vouched_for(monkeypatch):
    monkeypatch.setattr(sweep, "_SPARE_PANELS", 100)
    solution = solve(["x'' = -1e14*(x - 1)"], {"x": 1, "x'": 0}, [0, 100])
    assert solution.cause in ("unresolved", "epochs")


def test_values_below_their_error_are_said_to_have_no_digit():
    solution = solve(["y' = -y + cos(t) - cos(t)*(cos(t)^2 + sin(t)^2)"], {"y": 1}, [0, 100])
    assert solution.status == "converged"
    since = re.search(r"y beyond t = ([\d.]+) lie below their error", solution.message)
    assert since and 25 < float(since[1]) < 45  # exp(−t) meets float64's rounding at 37
    assert "digit" not in solve(["y' = -y"], {"y": 1}, [0, 5]).message


GAMMA = "1/sqrt(1 - 1e-6^2) - 1"  # 5e-13, of which float64 gets four digits


@pytest.mark.parametrize("force", [GAMMA, "(y + 1)/sqrt(1 - 1e-6^2) - (y + 1)"])
def test_cancellation_among_plain_numbers_is_a_miss(force):
    assert solve([f"y' = {force}"], {"y": 0}, [0, 1]).cause == "cancellation"


def test_a_parameter_or_a_start_that_cancels_keeps_its_digits():
    solution = solve(["y' = k", "z' = 0"], {"y": 0, "z": GAMMA}, [0, 1], {"k": GAMMA})
    assert solution.status == "converged"
    np.testing.assert_allclose(solution(1)[0], 5e-13 + 3.75e-25, rtol=1e-14)


def test_a_parameter_that_is_meant_to_be_zero_stays_so():
    assert solve(["y' = k"], {"y": 0}, [0, 1], {"k": "1 - 0.3 - 0.7"})(1).item() == 0


def test_a_start_near_the_smallest_float_is_not_vouched_for():
    assert solve(["y' = -y"], {"y": 1e-300}, [0, 1]).cause == "underflow"
    assert solve(["y' = -y"], {"y": 1e-250}, [0, 1]).status == "converged"


def test_a_switch_whose_formula_cancels_is_not_vouched_for():
    # The threshold is 0.5, and float64 finds 0.
    solution = solve(["y' = where(t > (sqrt(1 + 1e-17) - 1)/1e-17, 1, 0)"], {"y": 1}, [0, 2])
    assert (solution.status, solution.valid_until) == ("not_converged", 0)


def test_a_path_that_stalls_at_the_end_of_a_branch_is_not_vouched_for():
    bump = "where(abs((x - 5.46)/w) < 1, exp(-1/(1 - ((x - 5.46)/w)^2)), 0)"
    solution = solve([f"x' = 1/(1 + 1300*{bump})"], {"x": 0}, [0, 9], {"w": 4.3e-6})
    delay = 1300 * 4.3e-6 * 0.4439938161680794
    end = solution.valid_until
    assert abs(solution(end).item() - min(max(end - delay, 5.46), end)) < 1e-5
    assert end > 5.459


def test_a_rise_from_zero_is_not_taken_for_rest():
    initial = {"x": 3e13 + 1, "x'": 0, "y": 0}
    assert solve(["x'' = 3e13 - x", "y' = x - 3e13"], initial, [0, 1]).valid_until == 0
