"""`many(t)` inside a user's own torch loop."""

import numpy as np
import pytest
import torch

from neural_ivp import solve_many

BOUNCING = {
    "equations": ["y'' = -g - drag*y'"],
    "parameters": {"g": 2, "drag": 0.1, "e": 0.5},
    "initial": {"y": 1, "y'": 0},
    "time": [0, 2.5],
    "events": {"bounce": {"when": "y < 0", "set": {"y'": "-e*y'"}}},
}
MIXED = {
    "equations": ["u' = -k*u^2", "x''' = -x' + z", "z^3 + z = k*u"],
    "parameters": {"k": 1},
    "initial": {"u": 1, "x": 0, "x'": 1, "x''": 0, "z": 0.5},
    "time": [0, 2.5],
}


def tracked(values):
    return torch.tensor(values, dtype=torch.float64, requires_grad=True)


@pytest.mark.parametrize(
    ("problem", "values"),
    [
        ("henon", {"x_dot": [0.3, 0.4], "y": [0.1, -0.1]}),
        (BOUNCING, {"e": [0.6, 0.8], "y": [1.0, 0.7], "g": 2.1}),
        (MIXED, {"k": [0.6, 1.8], "u": [1.0, 0.7]}),
    ],
    ids=["smooth", "through events", "first and third order, and algebraic"],
)
def test_gradients_match_finite_differences(problem, values):
    def motion(*columns):
        many = solve_many(problem, dict(zip(values, columns, strict=True)), reference="none")
        return torch.stack((many(t), many.velocity(t)))

    t, columns = [0.5, 2.3], tuple(map(tracked, values.values()))
    assert torch.autograd.gradcheck(motion, columns, eps=1e-5, atol=1e-6, rtol=0)


def test_the_gradient_by_time_is_the_velocity():
    many, t = solve_many("pendulum", {"phi": [1.0, 2.0]}, reference="none"), tracked([1.0, 2.0])
    many(t)[1].sum().backward()
    np.testing.assert_allclose(t.grad, many.velocity([1.0, 2.0])[1, :, 0])


def test_a_velocity_has_the_same_gradients_whether_it_is_asked_for_or_derived():
    problem = {"equations": ["x'' = -x"], "initial": {"x": 1, "x'": 0}, "time": [0, 3]}
    start, t = tracked([2.0]), tracked([1.0])
    many = solve_many(problem, {"x": start}, reference="none")
    (derived,) = torch.autograd.grad(many(t).sum(), t, create_graph=True)
    for velocity in (many.velocity(t), derived):
        found = torch.autograd.grad(velocity.sum(), (start, t), retain_graph=True)
        np.testing.assert_allclose(torch.cat(found), [-np.sin(1), -2 * np.cos(1)], atol=1e-6)


def test_a_member_that_has_ended_leaves_the_gradient_finite():
    starts = tracked([0.25, 1.0])
    problem = {"equations": ["y' = y^2"], "initial": {"y": 1}, "time": [0, 2]}
    solve_many(problem, {"y": starts}, reference="none")([2.0]).nansum().backward()
    np.testing.assert_allclose(starts.grad, [4, 0], atol=1e-8)
