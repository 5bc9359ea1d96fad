"""Reading events, inputs, the variable, outputs and singular starts."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problem.support import CASES, assert_matches_table, force, read, refusal

from neural_ivp._errors import InputError
from neural_ivp.problem import read_problem

FALL = {"equations": ["y'' = -g"], "parameters": {"g": 10}, "initial": {"y": 5, "y'": 0}}


def fired(problem, before, after):
    sides = (problem.dynamics.branches(0, np.array(y, float)) for y in (before, after))
    return problem.events_fired(0, np.array(after, float), *sides).tolist()


def test_events_fire_in_their_own_directions():
    events = {"down": "y < 0", "either": "y == 0", "section": "y == 0 and y' > 0"}
    problem = read(**FALL, events={name: {"when": when} for name, when in events.items()})
    assert fired(problem, [1, -1], [-1, -1]) == [True, True, False]
    assert fired(problem, [-1, 1], [1, 1]) == [False, True, True]
    assert fired(problem, [1, -1], [1, 1]) == [False, False, False]


def test_reset_uses_the_state_just_before():
    swap = {"at": "[7, 0.5, g/40]", "set": {"y": "y'", "y_dot": "y + y''"}}
    problem = read(**FALL, events={"swap": swap}, stop="y < 0")
    assert [event[:4] for event in problem.events] == [
        ("swap", (0.25, 0.5), False, True),
        ("stop", (), True, False),
    ]
    assert problem.reset(0)(0, [2, 3]).tolist() == [3, -8]
    assert problem.constants.rates(problem.events[0].written, ["g"]).tolist() == [[0.025], [0]]


def test_reset_of_arrays_and_complex_values():
    kick = {"at": 0.5, "set": {"z[1:]": "1j*z[:2]"}}
    problem = read(["z' = 0"], initial={"z": [1, 2j, 3]}, events={"kick": kick})
    assert problem.reset(0)(0, problem.initial).tolist() == [1, 0, 0, 1, -2, 0]


@pytest.mark.parametrize("unit", [1, 1e-6, 1e9])
def test_endless_run_has_a_time_scale_in_any_units(unit):
    problem = read(**FALL | {"parameters": {"g": 10 / unit**2}}, time=[0, math.inf], stop="y < 0")
    assert (problem.time, problem.document["time"]) == ((0, math.inf), [0, "inf"])
    assert unit <= problem.horizon <= 2 * unit  # it lands after one unit
    assert 0.1 * unit < problem.scales.time < 10 * unit


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"time": [0, "inf"]}, "only if something stops"),
        ({"time": [0, "-inf"], "stop": "y < 0"}, "can't run back"),
        ({"stop": "y = 0"}, "y == 0"),
        ({"stop": "g > 0"}, "never changes"),
        ({"stop": "[y, y'] < 0"}, "shape (2,)"),
        ({"stop": "y < 0", "events": {"stop": {"at": 1}}}, "Rename"),
        ({"events": {"a": {"set": {"y": 0}}}}, "either when or at"),
        ({"events": {"a": {"wen": "y < 0"}}}, "Did you mean when?"),
        ({"events": {"a": {"at": 1, "stop": "y < 0"}}}, "goes under when"),
        ({"events": {"a": {"at": 1, "set": {"g": 0}}}}, "g' = 0"),
        ({"events": {"a": {"at": 1, "set": {"y''": 0}}}}, "determine y''"),
        ({"events": {"a": {"at": 1, "set": {"y": "1j"}}}}, "y is real"),
        ({"events": {"a": {"at": [1, 1]}}}, "listed twice"),
        ({"events": {f"a{i}": {"at": 1} for i in range(1001)}}, "may be 1000"),
        ({"outputs": ["energy"]}, "under let"),
        ({"variable": "y"}, "independent variable"),
        ({"forces": {"y": 1}}, "goes with a lagrangian"),
        ({"inputs": {"F": {"file": "f.csv", "interpolation": "cubik"}}}, "Did you mean cubic?"),
        ({"equations": ["y'' = -y(t - 1)"]}, "Delays are not supported"),
        ({"equations": ["y'' = randn()"]}, "Random terms"),
        ({"equations": ["y'' = DiracDelta(t - 1)"]}, "under events"),
        ({"equations": ["y'' = 2*x"]}, "variable: x"),
        ({"equations": ["dy/dx = y"]}, "variable: x"),
        ({"equations": ["d^2y/dx^2 = y"]}, "variable: x"),
        ({"equations": ["y'' = t"], "variable": "r"}, "variable here is r"),
    ],
)
def test_mistake_has_its_remedy(keys, words):
    assert words in refusal(**FALL | keys)


def test_tab_that_breaks_the_indentation_is_named(tmp_path):
    (tmp_path / "p.yaml").write_text("initial:\n  x: 1\n\ty: 2\n")
    with pytest.raises(InputError, match="tab"):
        read_problem(tmp_path / "p.yaml")


def test_variable_frees_the_name_t():
    problem = read(["t' = r*t"], variable="r", initial={"t": 3}, time=[10, 0])
    assert (problem.time, problem.initial_time, problem.backwards) == ((0, 10), 10, True)
    assert (force(problem), problem.equations_text) in [(30, ("t' = r*t",)), (30, ("t' = t*r",))]


def test_outputs_are_real_columns():
    let = {"v": "[y', y'']", "z": "y + 2j"}
    problem = read(**FALL, let=let, outputs=["v", "z"])
    assert problem.outputs == ("v[0]", "v[1]", "z_re", "z_im")
    assert problem.output_values(0, [3, 4]).tolist() == [4, -10, 3, 2]
    assert problem.formula("z_im")(0, [3, 4]) == 2


@pytest.mark.parametrize("system", ["kepler", "double_pendulum"])
def test_equations_as_text_read_back_as_the_same_motion(system):
    problem = read_problem(CASES.parents[1] / f"conf/system/{system}.yaml")
    again = read_problem(
        problem.document | {"lagrangian": None, "equations": problem.equations_text}
    )
    y = np.random.default_rng(0).normal(size=(4, 5))
    assert_allclose(again.dynamics.force(0, y), problem.dynamics.force(0, y), rtol=1e-11)


@pytest.mark.parametrize(("kind", "value"), [("linear", 4.5), ("previous", 1), ("cubic", 3.375)])
def test_input_is_interpolated_and_kept_in_the_document(kind, value, tmp_path):
    (tmp_path / "f.csv").write_text("x,other,cube\n0,5,0\n1,5,1\n2,5,8\n3,5,27\n")
    (tmp_path / "p.yaml").write_text(
        f"equations: x' = F(x)\n"
        f"inputs: {{F: {{file: f.csv, column: cube, interpolation: {kind}}}}}\n"
        "initial: {x: 1.5}\ntime: [0, 1]"
    )
    problem = read_problem(tmp_path / "p.yaml")
    (tmp_path / "f.csv").unlink()
    again = read_problem(json.loads(json.dumps(problem.document)), "p.yaml")
    assert again == problem
    assert force(again) == pytest.approx(value)


def test_bessel_drive_integrates_to_its_table():
    assert_matches_table("bessel_drive")


@pytest.mark.parametrize(
    ("equations", "initial", "time", "limit"),
    [
        (["y'' + 2/t*y' + y^1.5 = 0"], {"y": 1, "y'": 0}, [0, 10], [-1 / 3]),
        (["y'' + 2/t*y' + 1e-18*y = 0"], {"y": 1, "y'": 0}, [0, 1e10], [-1e-18 / 3]),
        (["t*y'' + y' + t*y = 0"], {"y": 1, "y'": 0}, [0, -10], [-1 / 2]),  # J0
        (["t^2*y'' + t*y' + (t^2 - 1)*y = 0"], {"y": 0, "y'": 0.5}, [0, 10], [0]),  # J1
        (["(1 - t^2)*y'' - 2*t*y' + 6*y = 0"], {"y": 1, "y'": 3}, [1, 0], [3]),  # P2
        (["y' = (1 - cos(t))/t^2"], {"y": 0}, [0, 10], [0.5]),
        (["m' = t^2*p", "p' = -m/t^2"], {"m": 0, "p": 1}, [0, 1], [0, 0]),
    ],
)
def test_regular_singular_start_has_its_series(equations, initial, time, limit):
    problem = read(equations, initial=initial, time=time)
    assert problem.singular_start
    highest = [
        name + "'" * order for name, order in zip(problem.coordinates, problem.orders, strict=True)
    ]
    found = [problem.formula(text)(time[0], np.array(problem.initial)) for text in highest]
    assert_allclose(found, limit, atol=1e-4 * (np.abs(limit).max() or 1))


@pytest.mark.parametrize(
    ("equation", "y", "slope", "words"),
    [
        ("y'' + 2/t*y' + y = 0", 1, 1e-6, "no finite value"),
        ("y'' = log(t)", 1, 0, "no finite value"),
        ("y'' = sin(1/t)", 1, 0, "no finite value"),
        ("y'' = y/t^2", 1, 0, "no finite value"),
        ("t^2*y'' + t*y' + (t^2 - 4)*y = 0", 0, 0, "many solutions"),  # any multiple of J2
    ],
)
def test_singular_start_without_one_regular_solution_is_refused(equation, y, slope, words):
    assert words in refusal([equation], initial={"y": y, "y'": slope})
