import numpy as np
import pytest

from neural_ivp.config.settings import CostSettings
from neural_ivp.problem import read_problem
from neural_ivp.solvers.cost import Weighting, residual_jacobian, residual_vector
from neural_ivp.solvers.grid import TimeGrid

MIXED = read_problem(
    {
        "equations": ["x'' = -x*z - x'^3", "z' = x*x' - sin(z)"],
        "initial": {"x": 1, "z": 2, "x'": 3},
        "time": [0, 6],
    }
)


def test_cost_has_the_value_worked_on_paper():
    settings = CostSettings(alpha={"x": 3.0}, beta=5.0, gamma={"z": 7.0})
    weights = 6 * TimeGrid.build("uniform", 2).weights  # Δt = 3 at all three points
    cost = Weighting(MIXED, settings).cost(2.0, np.array([4.0, 0.5]), weights)
    equation, initial = np.array([[1.0, 2, 3], [1, 0, -1]]), np.array([2.0, 1, -1])
    # x: [3·2⁴·(3/2)·14 + 5·2²·1 + 4] / 4² = 64.5;  z: [2²·(3/2)·2 + 7·1] / 0.5² = 76
    assert cost(equation[:, None], initial[:, None]) == pytest.approx(140.5)
    assert np.sum(residual_vector(cost, equation, initial) ** 2) == pytest.approx(140.5)


def test_jacobian_of_the_residuals_matches_finite_differences():
    generator = np.random.default_rng(0)
    weighting, t = Weighting(MIXED, CostSettings()), np.linspace(0, 6, 5)
    layout, cost = weighting.layout, weighting.cost(2.0, np.array([4.0, 0.5]), np.full(5, 1.5))
    tangents, unknowns = generator.normal(size=(3, 2, 5, 4)), generator.normal(size=8)

    def jets(unknowns):
        return np.einsum("kipn,in->kip", tangents, unknowns.reshape(2, 4))

    def residuals(unknowns):
        state = layout.state(jets(unknowns))
        equation = layout.highest(jets(unknowns)) - MIXED.dynamics.force(t, state)
        return residual_vector(cost, equation, state[:, 0] - MIXED.initial)

    by_state = MIXED.dynamics.linearise(t, layout.state(jets(unknowns)))[1]
    ours = residual_jacobian(cost, layout, by_state, tangents, tangents[:, :, 0])
    steps = [residuals(unknowns + h) - residuals(unknowns - h) for h in 1e-6 * np.eye(8)]
    np.testing.assert_allclose(ours, np.transpose(steps) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("spacing", ["uniform", "chebyshev"])
@pytest.mark.parametrize("steps", [2, 3, 8, 41])
def test_quadrature_is_exact_for_a_cubic(spacing, steps):
    grid = TimeGrid.build(spacing, steps)
    assert grid.fractions[[0, -1]].tolist() == [0, 1]
    assert grid.quadrature @ (1 + grid.fractions**3) == pytest.approx(1.25, abs=1e-14)
