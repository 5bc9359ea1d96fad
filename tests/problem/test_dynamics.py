"""The compiled functions: shapes, Jacobians, switches, undefined points and tensors."""

from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from neural_ivp.problem import read_problem

ROOT = Path(__file__).parents[2]
FILES = sorted([*ROOT.glob("tests/cases/*.yaml"), *ROOT.glob("conf/system/*.yaml")])
every_problem = pytest.mark.parametrize("path", FILES, ids=lambda p: f"{p.parent.name}/{p.stem}")


def problem_of(equations, initial, **keys):
    return read_problem({"equations": equations, "initial": initial, "time": [0, 1], **keys})


def sample(problem):
    rng = np.random.default_rng(0)
    y = problem.natural_scales.state[:, None] * rng.uniform(0.3, 1, (len(problem.initial), 5))
    return rng.uniform(*problem.time, 5), y


@every_problem
def test_jacobian_matches_finite_differences(path):
    problem = read_problem(path)
    dynamics, (t, y) = problem.dynamics, sample(problem)
    force, jacobian = dynamics.linearise(t, y)
    assert_array_equal(force, dynamics.force(t, y))
    for j, step in enumerate(np.diag(1e-6 * problem.natural_scales.state)):
        change = dynamics.force(t, y + step[:, None]) - dynamics.force(t, y - step[:, None])
        assert_allclose(jacobian[:, j] * 2 * step[j], change, 1e-6, 1e-14 * np.abs(force).max())


@every_problem
def test_tensors_give_the_same_force_and_gradient(path):
    rtol = 1e-12
    problem = read_problem(path)
    t, y = sample(problem)
    force, jacobian = problem.dynamics.linearise(t, y)
    state = torch.tensor(y, requires_grad=True)
    result = problem.dynamics.force(torch.tensor(t), state)
    assert_allclose(result.detach(), force, rtol)
    (gradient,) = torch.autograd.grad(result.sum() + 0 * state.sum(), state)
    assert_allclose(gradient, jacobian.sum(axis=0), rtol, rtol * np.abs(jacobian).max())


def test_parameter_jacobian_follows_dependent_and_complex_parameters():
    parameters = {"c": "b*a", "b": "a^2", "a": 1.5, "w": 2 + 1j}
    problem = problem_of(["z' = c*z + b*w"], {"z": 1}, parameters=parameters)
    y = [2.0, 0.0]
    assert_allclose(problem.dynamics.parameter_jacobian(0, y, ["a"]), [[19.5], [3]])
    names = ["a", "b", "w_re", "w_im"]
    expected = [[4.5, 5, 2.25, 0], [0, 1, 0, 2.25]]
    assert_allclose(problem.dynamics.parameter_jacobian(0, y, names), expected)


@pytest.mark.parametrize(
    ("t_shape", "batch", "result"),
    [((), (), ()), ((), (3,), (3,)), ((3,), (), (3,)), ((4, 1), (3,), (4, 3)), ((0,), (0,), (0,))],
)
def test_time_broadcasts_against_the_batch(t_shape, batch, result):
    equations = ["x' + t*y' = 1", "y' - x*x' = abs(x)", "z' = 2"]
    dynamics = problem_of(equations, {"x": 0, "y": 0, "z": 0}).dynamics
    t, y = np.ones(t_shape), np.ones((3, *batch))
    expected = np.multiply.outer([0, 1, 2], np.ones(result))
    assert_array_equal(dynamics.force(t, y), expected, strict=True)
    assert_array_equal(dynamics.force(torch.tensor(t), torch.tensor(y)), expected, strict=True)
    assert dynamics.linearise(t, y)[1].shape == (3, 3, *result)
    assert dynamics.switch_gradients(t, y)[1].shape == (1, 3, *result)
    assert dynamics.enclose(t, 0, y, 0).switch_radius.shape == (1, *result)
    assert dynamics.rounding(t, y).shape == (3, *result)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "formula", ["1/t", "1/(x + 2)", "x^0.3", "sqrt(x)", "exp(-999*x)", "(t - 1)^k"]
)
def test_undefined_force_is_quietly_not_finite(formula):
    problem = problem_of([f"x' = {formula}"], {"x": 1}, time=[2, 3], parameters={"k": 0.5})
    assert not np.isfinite(problem.dynamics.linearise(0, [-2])[0]).any()


def test_singular_mass_matrix_spoils_only_its_own_point():
    dynamics = problem_of(["x' + y' = 1", "x' + x*y' = 2"], {"x": 2, "y": 0}).dynamics
    y = np.array([[2, 1, np.nan], [0, 0, 0]])
    expected = [[0, np.nan, np.nan], [1, np.nan, np.nan]]
    assert_allclose(dynamics.force(0, y), expected)
    assert_allclose(dynamics.force(0, torch.tensor(y)), expected)


def test_frozen_branches_continue_the_force_past_a_switch():
    equations = ["x' = abs(x) + where(x > 0, 0, 1) + where(2*t >= 2, 10, 0) + where(k > 0, 0, 5)"]
    dynamics = problem_of(equations, {"x": 1}, parameters={"k": 1}).dynamics
    assert sorted(dynamics.timed) == [False, True]
    branches = dynamics.branches(0, [1])
    assert dynamics.force(3, [-2])[0] == 13
    assert dynamics.force(3, [-2], branches)[0] == -2
    assert dynamics.force(3, torch.tensor([-2.0]), branches)[0] == -2
    per_point = dynamics.branches([0, 3], [[1, 1]])
    assert_array_equal(dynamics.force(3, [[-2, -2]], per_point), [[-2, 8]])


def test_nested_switches_use_the_frozen_branches():
    dynamics = problem_of(["x' = where(abs(x) > 3*t, 1, 0)"], {"x": 1}).dynamics
    branches = dynamics.branches(0, [1])
    assert_array_equal(dynamics.switches(1, [-2]), [-2, -1])
    assert_array_equal(dynamics.switches(1, [-2], branches), [-2, -5])
    by_time, by_state = dynamics.switch_gradients(1, [-2], branches)
    assert_array_equal(by_time, [0, -3])
    assert_array_equal(by_state, [[1], [1]])


@pytest.mark.parametrize(
    "formula",
    [
        "where(x > 0, sqrt(x), 0)",
        "sqrt(max(x, 0))",
        "where(x > 0, 1/x, 0)",
        "x*hypot(x, y)",
        "sech(y - 999)",
    ],
)
def test_removable_singularities_leave_derivatives_finite(formula):
    dynamics = problem_of([f"x' = {formula}", "y' = 0"], {"x": 1, "y": 0}).dynamics
    y = torch.tensor([[-1.0, 0.0, 4.0], [0.0, 0.0, 0.0]], requires_grad=True)
    jacobian = dynamics.linearise(0, y.detach().numpy())[1][0]
    assert np.isfinite(jacobian).all()
    assert_allclose(torch.autograd.grad(dynamics.force(0, y).sum(), y)[0], jacobian, atol=1e-7)


def test_force_is_traced_as_one_graph():
    equations = ["x' + y' = where(x > 0, sqrt(x), t)", "x' - (2 + y^2)*y' = k*sin(y)"]
    dynamics = problem_of(equations, {"x": 1, "y": 0}, parameters={"k": 2}).dynamics
    t, y = torch.ones(3), torch.linspace(-1, 1, 6).reshape(2, 3)
    expected = dynamics.force(t, y)
    assert_allclose(torch.compile(dynamics.force, backend="eager", fullgraph=True)(t, y), expected)
