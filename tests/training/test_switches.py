"""Ties, switches within switches, and friction that holds, against closed forms."""

import numpy as np
import pytest

import neural_ivp

TABLE = {"F": {"argument": [0, 5], "value": [0, 5]}}


def solve(equation, initial, time, **more):
    """The reference, which finds switches in its own way, judges each."""
    equations = [equation] if isinstance(equation, str) else equation
    return neural_ivp.solve({"equations": equations, "initial": initial, "time": time, **more})


@pytest.mark.parametrize(
    ("condition", "end", "duration"),
    [
        ("floor(t) < 2", 5, 2),
        ("floor(t) <= 2", 5, 3),
        ("floor(t) == 2", 5, 1),
        ("floor(t) != 2", 5, 4),
        ("max((t + 0.5) % 3 % 1, 1) >= 1", 5.9, 5.9),
        ("t % 24 < 1", 100, 5),
        ("t % 24 > 0", 100, 100),
        ("t % 0.1 <= 0.05", 1, 0.5),
    ],
)
def test_condition_holds_for_its_whole_time(condition, end, duration):
    solution = solve(f"x' = where({condition}, 1, 0)", {"x": 0}, [0, end])
    assert solution.status == "converged", solution.message
    assert solution(end).item() == pytest.approx(duration, rel=1e-10)


@pytest.mark.parametrize(
    ("when", "times"),
    [
        ("t % 3 < 1", [3, 6]),
        ("t % 3 == 0", [3, 6]),
        ("(1 - t) % 3 == 0", [1, 4]),
        ("x % 3 >= 3", []),
        ("ceil(x % 3) == 0", [2.9, 5.9]),
        ("floor(x) == 3", [2.9]),
        ("x % 3 == 0", [2.9, 5.9]),
        ("x == 1 or x == 2", [0.9, 1.9]),
        ("tan(x) == 0", [np.pi - 0.1, 2 * np.pi - 0.1]),
    ],
)
def test_event_fires_where_its_condition_turns_true(when, times):
    solution = solve("x' = 1", {"x": 0.1}, [0, 6.5], events={"a": {"when": when}})
    assert solution.status == "converged", solution.message
    np.testing.assert_allclose(solution.events["a"], times, rtol=1e-10)


@pytest.mark.parametrize(("stop", "count"), [("n == 3", 3), ("n >= 3", 3), ("n > 3", 4)])
def test_counter_is_compared_exactly(stop, count):
    events = {"zero": {"when": "x == 0", "set": {"n": "n + 1"}}}
    start = {"x": 1, "x'": 0, "n": 0}
    solution = solve(["x'' = -x", "n' = 0"], start, [0, 100], events=events, stop=stop)
    assert solution.status == "converged", solution.message
    assert solution.time[1] == pytest.approx((count - 0.5) * np.pi, rel=1e-10)


@pytest.mark.parametrize(("stop", "end"), [("x' == 0", 1), ("x' <= 0", 1), ("x' < 0", 5)])
def test_block_that_sticks_is_exactly_at_rest(stop, end):
    solution = solve("x'' = -sign(x')", {"x": 0, "x'": 1}, [0, 5], stop=stop)
    assert solution.status == "converged", solution.message
    assert solution.time[1] == pytest.approx(end, rel=1e-10)


def test_table_ends_the_run_only_where_it_is_used():
    shown = solve("x' = 1", {"x": 0}, [0, 7], inputs=TABLE, let={"u": "F(t)"}, outputs=["u"])
    assert (shown.cause, shown.valid_until) == ("input_range", pytest.approx(5))
    unused = solve("x' = where(t < 5, F(t), 0)", {"x": 0}, [0, 7], inputs=TABLE)
    assert unused.status == "converged"
    assert unused(7).item() == pytest.approx(12.5, rel=1e-10)


def test_block_that_never_slips_converges_at_zero():
    solution = solve("x'' = 0.3*sin(t) - 0.7*sign(x')", {"x": 0, "x'": 0}, [0, 30])
    assert (solution.status, solution(30).item()) == ("converged", 0)


@pytest.mark.parametrize("force", ["t - sign(x')", "-0.3 - t + where(x' < 0, 1, -1)"])
def test_friction_absorbs_a_small_start_velocity(force):
    rates = solve(f"x'' = {force}", {"x": 0, "x'": 0}, [0, 3]).sensitivity([0.5, 3])
    np.testing.assert_allclose(rates["x_dot"], 0, atol=1e-9)
    np.testing.assert_allclose(rates["x"], 1, atol=1e-9)


def test_block_that_grazes_its_belts_speed_every_period_converges():
    solution = solve("x'' = -x - 0.4*sign(x' - 0.2)", {"x": 0, "x'": 0.2}, [0, 30])
    assert solution.status == "converged", solution.message
    assert solution(30).item() == pytest.approx(0.4 + 0.2 * np.sin(28), rel=1e-9)


@pytest.mark.parametrize("friction", ["mu*x'/abs(x')", "x'*mu/abs(-x')", "(2*x')/abs(x')*mu/2"])
def test_velocity_over_its_size_is_friction_that_sticks(friction):
    start, values = {"x": 1.05, "x'": 0}, {"mu": 0.1}
    solution = solve(f"x'' = -x - {friction}", start, [0, 30], parameters=values)
    assert solution.status == "converged", solution.message
    assert solution(30).item() == pytest.approx(-0.05, rel=1e-8)


def test_tanks_in_series_empty_one_after_the_other():
    flows = ["a' = -sqrt(max(a, 0))", "b' = sqrt(max(a, 0)) - sqrt(max(b, 0))"]
    solution = solve(flows, {"a": 1, "b": 0.5}, [0, 10])
    assert solution.status == "converged", solution.message
    assert solution(1)[0, 0].item() == pytest.approx(0.25, rel=1e-9)
    np.testing.assert_allclose(solution(10), 0, atol=1e-12)


@pytest.mark.parametrize(
    "force",
    [
        "where(x' == 0 and abs(x) <= 0.3, 0, -x - 0.1*sign(x'))",
        "where(x' > 0, -x - 0.1, where(x' < 0, 0.1 - x, where(abs(x) > 0.3, -x, 0)))",
    ],
)
def test_static_friction_holds_where_kinetic_friction_would_not(force):
    solution = solve(f"x'' = {force}", {"x": 1.05, "x'": 0}, [0, 20])
    assert solution.status == "converged", solution.message
    assert solution(20).item() == pytest.approx(0.25, rel=1e-9)
    assert solution.sensitivity([20])["x"].item() == pytest.approx(1, rel=1e-6)


def test_path_stays_on_a_surface_whose_own_force_keeps_it_there():
    solution = solve("h' = where(h == 0, 0, -1)", {"h": 0.5}, [0, 2])
    assert solution.status == "converged", solution.message
    assert solution(2).item() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("when", "chosen"), [(">", ">"), (">", ">="), (">=", ">=")])
def test_reset_sees_its_events_own_threshold(when, chosen):
    start, period = np.array([0, 0.3, 0.6]), np.log(3)
    spike = {"when": f"max(v) {when} 1", "set": {"v": f"where(v {chosen} 1, 0, v)"}}
    solution = solve("v' = 1.5 - v", {"v": start.tolist()}, [0, 10], events={"spike": spike})
    assert solution.status == "converged", solution.message
    since = (10 - np.log((1.5 - start) / 0.5)) % period
    np.testing.assert_allclose(solution(10)[0], 1.5 * (1 - np.exp(-since)), rtol=1e-9)


@pytest.mark.parametrize(("when", "time"), [("q >= 1", [0, 4.1]), ("q < 0", [0, -4.1])])
def test_phase_wraps_at_every_turn_in_every_member(when, time):
    rates, wrap = np.linspace(1.03, 3, 12), {"when": when, "set": {"q": "mod(q, 1)"}}
    problem = {"equations": ["q' = w"], "parameters": {"w": 1}, "initial": {"q": 0.5}}
    many = neural_ivp.solve_many(problem | {"time": time, "events": {"wrap": wrap}}, {"w": rates})
    assert (many.status == "converged").all(), many.message
    np.testing.assert_allclose(many(time[1]).ravel(), (0.5 + time[1] * rates) % 1, atol=1e-10)


@pytest.mark.parametrize("trigger", [{"at": [1, 2, 3]}, {"when": "t % 1 == 0"}])
@pytest.mark.parametrize(("condition", "doses"), [("t <= 2", 2), ("t < 2", 1), ("t > 2", 1)])
def test_tie_in_a_reset_is_exact(trigger, condition, doses):
    dose = trigger | {"set": {"c": f"c + where({condition}, 1, 0)"}}
    solution = solve("c' = 0", {"c": 1}, [0, 3.5], events={"dose": dose})
    assert solution.status == "converged", solution.message
    assert solution(3.5).item() == pytest.approx(1 + doses, rel=1e-12)


@pytest.mark.parametrize("time", [[0, 5], [5, 0]])
def test_table_of_steps_gives_every_row_to_a_reset(time):
    doses = {"F": {"argument": [0, 2, 5], "value": [10, 100, 1000], "interpolation": "previous"}}
    events = {"dose": {"at": [0, 2, 5], "set": {"c": "c + F(t)"}}}
    solution = solve(["c' = 0", "x' = F(t)"], {"c": 1, "x": 0}, time, inputs=doses, events=events)
    assert solution.status == "converged", solution.message
    area = np.sign(time[1] - time[0]) * 320
    np.testing.assert_allclose(solution(time[1])[0], [1111, area], rtol=1e-12)


def test_one_event_turns_a_billiard_at_any_wall():
    turns = {f"{q}'": f"where(abs({q}) >= 1, -{q}', {q}')" for q in "xy"}
    wall = {"when": "abs(x) >= 1 or abs(y) >= 1", "set": turns}
    start = {"x": 0.3, "y": 0, "x'": 0.61, "y'": 0.8}
    solution = solve(["x'' = 0", "y'' = 0"], start, [0, 19], events={"wall": wall})
    assert solution.status == "converged", solution.message
    np.testing.assert_allclose(solution(19)[0], [-0.11, -0.8], rtol=1e-9)
    np.testing.assert_allclose(solution.sensitivity([19])["x_dot"][0], [19, 0], atol=1e-6)


@pytest.mark.parametrize("when", ["cos(2*pi*t) == 1", "sin(2*pi*t) >= 1"])
def test_condition_that_the_clock_only_touches_is_not_vouched_for(when):
    events = {"dose": {"when": when, "set": {"c": "c + 1"}}}
    assert solve("c' = -0.1*c", {"c": 1}, [0, 5.5], events=events).cause == "unresolved"


@pytest.mark.parametrize(("times", "cause"), [([1, 5], None), ([1, 6], "input_range")])
def test_reset_reads_a_table_only_within_its_ends(times, cause):
    events = {"dose": {"at": times, "set": {"c": "c + F(t)"}}}
    solution = solve("c' = 0", {"c": 1}, [0, 7], inputs=TABLE, events=events)
    assert solution.cause == cause
    assert solution(5.5).item() == pytest.approx(2 if cause else 7, rel=1e-12)


STICK_SLIP = "x'' = where(x' == 0 and abs(F) <= 1, 0, F - 0.7*sign(x'))"


@pytest.mark.parametrize(
    ("push", "speed", "t", "position"),
    [("where(t > 2, 0.9, 0)", 0.5, 5, 0.25 / 1.4), ("0.3*t - x", 0, 10, 0.6 + 0.45 * np.pi)],
)
def test_stuck_block_holds_up_to_its_static_friction(push, speed, t, position):
    solution = solve(STICK_SLIP, {"x": 0, "x'": speed}, [0, 20], let={"F": push})
    assert solution.status == "converged", solution.message
    assert solution(t).item() == pytest.approx(position, rel=1e-9)


@pytest.mark.parametrize("force", ["where(x' == 0, 0, -0.7*sign(x'))", "0.1 - 0.8*sign(x')"])
@pytest.mark.parametrize("kick", ["where(x' == 0, 0.5, 0)", "where(x' > 0, 0, 0.5)"])
def test_reset_sees_that_a_block_is_at_rest(force, kick):
    events = {"kick": {"at": [2], "set": {"x'": f"x' + {kick}"}}}
    solution = solve(f"x'' = {force}", {"x": 0, "x'": 0.5}, [0, 5], events=events)
    assert solution.status == "converged", solution.message
    assert solution(5).item() == pytest.approx(0.5 / 1.4, rel=1e-9)


def test_formulas_see_that_a_block_is_at_rest():
    problem = {
        "equations": ["x'' = k*t + friction", "rested' = stuck"],
        "let": {"friction": "-sign(x')", "stuck": "where(x' == 0, 1, 0)"},
        "parameters": {"k": 0.1},
        "initial": {"x": 0, "x'": 0.95, "rested": 0},
        "time": [0, 5],
        "outputs": ["friction", "stuck"],
    }
    solution, times = neural_ivp.solve(problem), [0.5, 2, 5]
    assert solution.status == "converged", solution.message
    table = solution.sample(times)
    np.testing.assert_allclose(table["friction"], [-1, -0.2, -0.5], rtol=1e-9)
    np.testing.assert_allclose(table["stuck"], [0, 1, 1])
    np.testing.assert_allclose(table["rested"], [0, 1, 4], atol=1e-9)
    np.testing.assert_allclose(solution.evaluate("x''", times), [-0.95, 0, 0], atol=1e-12)
    many = neural_ivp.solve_many(problem, {"k": [0.1, 0.05]})
    np.testing.assert_allclose(many.table()["friction"], [-0.5, -0.25], rtol=1e-9)


def test_tank_that_starts_empty_is_held_between_its_limits():
    flow = "h' = where(h >= 1, min(sin(t), 0), where(h <= 0, max(sin(t), 0), sin(t)))"
    solution = solve(flow, {"h": 0}, [0, 14])
    assert solution.status == "converged", solution.message
    assert solution(14).item() == pytest.approx(1 - np.cos(14), rel=1e-9)


@pytest.mark.parametrize("empty", ["h <= 0", "h == 0"])
def test_reset_sees_that_a_tank_is_empty(empty):
    events = {"fill": {"at": [2], "set": {"h": f"where({empty}, 1, h)"}}}
    solution = solve("h' = where(h > 0, -0.7, 0)", {"h": 1}, [0, 3], events=events)
    assert solution.status == "converged", solution.message
    assert solution(3).item() == pytest.approx(0.3, rel=1e-9)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_block_breaks_away_at_once_where_its_static_force_grows_from_zero(tolerance):
    problem = {"initial": {"x": 0, "x'": 0}, "time": [0, 20], "let": {"F": "0.3*t - x"}}
    clipped = "x'' = F - where(x' != 0, 0.7*sign(x'), clip(F, -1, 1))"
    solution = neural_ivp.solve(problem | {"equations": [clipped]}, tolerance=tolerance)
    assert solution.status == "converged", solution.message
    other = neural_ivp.solve(problem | {"equations": [STICK_SLIP]})
    assert solution(20).item() == pytest.approx(other(20).item(), rel=1e-8)


@pytest.mark.parametrize("when", ["x > 1 - 5e-11", "x < 5e-11 - 1"])
def test_stop_that_is_barely_reached_is_found_or_doubted(when):
    problem = {"equations": ["x'' = -x"], "initial": {"x": 0, "x'": 1}, "time": [0, 8]}
    solution = neural_ivp.solve(problem | {"stop": when}, tolerance=1e-5, reference="none")
    assert solution.status != "converged" or solution.time[1] < 5
