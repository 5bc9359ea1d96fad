"""Events, sliding and singular starts, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline
from scipy.special import j0

import neural_ivp

LANGUAGE = Path(__file__).parents[1] / "cases" / "language"
BOUNCE = {"bounce": {"when": "y < 0", "set": {"y'": "-e*y'"}}}


def solve(equation, initial, time, **more):
    equations = [equation] if isinstance(equation, str) else equation
    problem = {"equations": equations, "initial": initial, "time": time, **more}
    return neural_ivp.solve(problem, reference="none")


def ball(end, e=0.8, **initial):
    start = {"y": 1, "y_dot": 0} | initial
    return solve("y'' = -2", start, [0, end], parameters={"e": e}, events=BOUNCE)


@pytest.mark.parametrize("reference", ["none", "auto"])
@pytest.mark.parametrize("path", sorted(LANGUAGE.glob("*.yaml")), ids=lambda path: path.stem)
def test_language_case_matches_its_table(path, reference):
    solution = neural_ivp.solve(path, reference=reference)
    table = np.loadtxt(path.with_suffix(".csv"), delimiter=",", skiprows=1)
    titles = path.with_suffix(".csv").read_text().partition("\n")[0].split(",")[1:]
    assert solution.status == "converged", solution.message
    assert solution.time[1] == pytest.approx(table[-1, 0], rel=1e-9)
    found = solution(np.minimum(table[:, 0], solution.time[1])).numpy()
    found = found[:, [solution.coordinates.index(title) for title in titles]]
    errors = np.abs(found - table[:, 1:]).max(axis=0)
    assert (errors <= 1e-8 * np.abs(table[:, 1:]).max(axis=0)).all()


def test_bounces_come_at_their_closed_form_times():
    times = ball(8).events["bounce"]
    exact = 9 - 8 * 0.8 ** np.arange(10)
    np.testing.assert_allclose(times, exact, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("e", "limit"), [(0.8, "9"), (0.5, "3"), (0.0, "1")])
def test_bounces_that_pile_up_end_the_run_with_their_limit(e, limit):
    solution = ball(20, e)
    assert solution.cause == "events_pile_up"
    assert f"pile up at t = {limit}," in solution.message
    assert solution(np.linspace(*solution.time, 999)).min() > -1e-10


@pytest.mark.parametrize("when", ["y < 0", "y <= 0", "y == 0"])
def test_an_event_does_not_fire_where_it_starts_nor_by_its_own_reset(when):
    events = {"bounce": {"when": when, "set": {"y'": "-y'"}}}
    solution = solve("y'' = -2", {"y": 0, "y'": 1}, [0, 3.5], events=events)
    np.testing.assert_allclose(solution.events["bounce"], [1, 2, 3], atol=1e-10)


def test_two_crossings_that_are_very_near_are_both_found():
    events = {"top": {"when": "x == 1 - 1e-9"}}
    solution = solve("x'' = -x", {"x": 0, "x'": 1}, [0, 3], events=events)
    exact = np.pi / 2 + np.array([-1, 1]) * np.arccos(1 - 1e-9)
    np.testing.assert_allclose(solution.events["top"], exact, atol=1e-7)


@pytest.mark.parametrize("trigger", [{"at": [1]}, {"when": "t > 1"}, {"when": "c > 1"}], ids=str)
def test_events_at_one_time_go_in_the_files_order(trigger):
    events = {"add": trigger | {"set": {"x": "x + 1"}}, "double": trigger | {"set": {"x": "2*x"}}}
    solution = solve(["x' = 0", "c' = 1"], {"x": 1, "c": 0}, [0, 2], events=events)
    assert solution([2])[0, 0] == pytest.approx(4)


def test_a_reset_that_makes_another_condition_true_fires_it():
    events = {"high": {"when": "x > 5"}, "dose": {"at": [1], "set": {"x": "x + 10"}}}
    assert solve("x' = -x", {"x": 1}, [0, 2], events=events).events["high"].tolist() == [1]


@pytest.mark.parametrize("time", [[0, 2], [2, 0]])
def test_the_value_at_a_dose_is_the_one_after_it_even_at_an_end(time, tmp_path):
    events = {"dose": {"at": [0, 1, 2], "set": {"x": "x + 1"}}}
    solve("x' = 0", {"x": 1}, time, events=events).save(tmp_path / "doses.pt")
    solution = neural_ivp.load(tmp_path / "doses.pt")
    assert solution.status == "converged"
    np.testing.assert_allclose(solution([time[0], 1, time[1]])[:, 0], [2, 3, 4])


@pytest.mark.parametrize("equation", ["x'' = -x", "x'' = -x - 3*x'", "x'' = 1"])
def test_a_stop_that_never_comes_ends_the_run(equation):
    solution = solve(equation, {"x": 1, "x'": 0}, [0, "inf"], stop="x < -2")
    assert solution.cause == "no_stop"


def test_the_reference_covers_only_the_start_of_a_run_with_no_stop():
    problem = {"equations": ["x'' = -x"], "initial": {"x": 1, "x'": 0}, "time": [0, "inf"]}
    solution = neural_ivp.solve(problem | {"stop": "x < -2"})
    assert solution.cause == "no_stop"
    assert solution.reference_error < 1e-10
    assert 10 < solution.valid_until < solution.time[1] / 10


@pytest.mark.parametrize("stop", [{"when": "t > 500"}, {"at": 500}])
def test_a_stop_by_the_clock_is_waited_for(stop, monkeypatch):
    for module in ("march", "endings"):
        monkeypatch.setattr(f"neural_ivp.solvers.windows.{module}.REVIEW_EVERY", 20)
    events = {"end": stop | {"stop": True}}
    solution = solve("x'' = -x", {"x": 1, "x'": 0}, [0, "inf"], events=events)
    assert (solution.status, solution.time[1]) == ("converged", 500)


def test_a_stuck_block_slips_when_the_push_beats_the_friction():
    solution = solve("x'' = t/2 - sign(x')", {"x": 0, "x'": 0}, [0, 5])
    t = np.linspace(0, 5, 200)
    assert solution.status == "converged"
    np.testing.assert_allclose(solution(t)[:, 0], np.maximum(t - 2, 0) ** 3 / 12, atol=1e-10)


def test_a_relay_slides_along_a_moving_surface_until_it_cannot_keep_up():
    solution = solve("x' = -sign(x - t^2/8)", {"x": 1.125}, [0, 6])
    t = np.linspace(0, 6, 200)
    exact = np.where(t < 1, 1.125 - t, np.where(t < 4, t * t / 8, t - 2))
    assert solution.status == "converged"
    np.testing.assert_allclose(solution(t)[:, 0], exact, atol=1e-10)


def test_bessels_equation_is_solved_from_its_singular_point():
    solution = solve("y'' + y'/r + y = 0", {"y": 1, "y'": 0}, [0, 30], variable="r")
    r = np.linspace(0, 30, 300)
    assert solution.status == "converged"
    np.testing.assert_allclose(solution(r)[:, 0], j0(r), atol=1e-10)


@pytest.mark.parametrize("time", [[0, 20], [20, 0]])
def test_a_long_table_is_solved_many_rows_at_a_time(time):
    knots = np.linspace(0, 20, 2001)
    values = np.cos(knots) + np.random.default_rng(0).normal(size=len(knots))
    inputs = {"F": {"argument": knots, "value": values}}
    solution = solve("x'' = F(t)", {"x": 0, "x'": 0}, time, inputs=inputs)
    twice = make_interp_spline(knots, values, k=1).antiderivative(2)
    exact = twice(knots) - twice(time[0]) - twice(time[0], 1) * (knots - time[0])
    assert solution.status == "converged"
    assert solution._result.epochs < 100
    np.testing.assert_allclose(solution(knots)[:, 0], exact, atol=1e-10)


def test_events_are_found_between_the_rows_of_a_table():
    knots = np.linspace(0, 6, 601)
    inputs = {"g": {"argument": knots, "value": 2 + 0 * knots}}
    events = BOUNCE | {"late": {"when": "t > 3.21"}}
    more = {"parameters": {"e": 0.8}, "events": events, "inputs": inputs}
    solution = solve("y'' = -g(t)", {"y": 1, "y'": 0}, [0, 6], **more)
    np.testing.assert_allclose(solution.events["bounce"], 9 - 8 * 0.8 ** np.arange(5), atol=1e-10)
    np.testing.assert_allclose(solution.events["late"], [3.21], atol=1e-12)


def test_two_blocks_stick_each_in_its_own_time():
    equations = ["x'' = -x - 0.1*sign(x')", "y'' = -y - 0.3*sign(y')"]
    solution = solve(equations, {"x": 1.05, "y": 1, "x'": 0, "y'": 0}, [0, 20])
    assert solution.status == "converged"
    np.testing.assert_allclose(solution([20])[0], [-0.05, -0.2], atol=1e-10)
